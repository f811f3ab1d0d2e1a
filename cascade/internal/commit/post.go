package commit

import (
	"context"
	"slices"
	"sync"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cascade/internal/alarm"
	"github.com/tcdn/tcdn/store"
)

// maxFolded bounds the posts of one commit, and so how long it keeps others waiting.
const maxFolded = 512

// post is the outcome of one request. Its entries share a commit.
type post struct {
	ctx     context.Context
	entries []*Entry
	done    func()
}

type posts struct {
	mu      sync.Mutex
	waiting []*post
	wake    alarm.Bell
}

// Post has entries committed soon, and then calls done, which must not block. It tries
// until the store takes them, so that what a downstream has said outlasts a full disk and
// is not asked for again. Once ctx has ended, it gives up at the next failure.
func (c *Committer) Post(ctx context.Context, entries []*Entry, done func()) {
	c.posts.mu.Lock()
	c.posts.waiting = append(c.posts.waiting, &post{ctx, entries, done})
	c.posts.mu.Unlock()
	alarm.Ring(c.posts.wake)
}

func (p *posts) take() []*post {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := min(len(p.waiting), maxFolded)
	taken := p.waiting[:n:n]
	if p.waiting = p.waiting[n:]; len(p.waiting) == 0 {
		p.waiting = nil
	} else {
		alarm.Ring(p.wake)
	}
	return taken
}

// Run commits what is posted until ctx ends, which must be after the last post is done.
func (c *Committer) Run(ctx context.Context) {
	// failed has batches to try again at retry. They do not hold up new posts.
	var failed [][]*post
	var retry store.Time
	for alarm.Sleep(ctx, retry, c.posts.wake) {
		if retry != 0 && retry <= alarm.Now() {
			failed, retry = c.retry(failed), 0
		}
		if left := c.try(c.posts.take()); left != nil {
			failed = append(failed, left)
		}
		if retry == 0 && len(failed) > 0 {
			retry = alarm.Now().Add(alarm.StoreRetry)
		}
	}
}

// retry returns the batches that are still to be committed. One that fails is halved, so that
// a post which can never be committed is soon alone. The others wait for the next round,
// so that a store which is failing is not tried for each.
func (c *Committer) retry(batches [][]*post) (failed [][]*post) {
	for len(batches) > 0 {
		var left []*post
		if left, batches = c.try(batches[0]), batches[1:]; left == nil {
			continue
		}
		failed = slices.AppendSeq(failed, slices.Chunk(left, (len(left)+1)/2))
		if left[0].entries[0].Err == nil { // It is the commit that has failed, and not a step.
			break
		}
	}
	all := append(batches, failed...)
	for i := range all {
		all[i] = dropEnded(all[i])
	}
	return slices.DeleteFunc(all, func(batch []*post) bool { return batch == nil })
}

// try commits posts, and returns those that must be tried again.
func (c *Committer) try(batch []*post) (left []*post) {
	var entries []*Entry
	for _, p := range batch {
		entries = append(entries, p.entries...)
	}
	if entries == nil {
		return nil
	}
	if err := c.commit(entries); err != nil {
		c.log.Error("cannot record a change", zap.Stringer("trigger", entries[0].Event.Scope().Triggers[0]), zap.Int("outcomes", len(entries)), zap.Error(err))
		return dropEnded(batch)
	}
	for _, p := range batch {
		if !slices.ContainsFunc(p.entries, func(e *Entry) bool { return !e.settled() }) {
			p.done()
			continue
		}
		p.entries, left = slices.DeleteFunc(slices.Clone(p.entries), (*Entry).settled), append(left, p)
		c.log.Error("cannot record a change", zap.Stringer("trigger", p.entries[0].Event.Scope().Triggers[0]), zap.Error(p.entries[0].Err))
	}
	return dropEnded(left)
}

// dropEnded gives up the posts whose context has ended, and returns the others, or nil.
func dropEnded(batch []*post) (left []*post) {
	for _, p := range batch {
		if p.ctx.Err() == nil {
			left = append(left, p)
		} else {
			p.done()
		}
	}
	return left
}
