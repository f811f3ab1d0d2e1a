package logging

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gofrs/flock"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

const (
	// maxListed bounds the documents and entries that one poll holds.
	maxListed = 200_000
	// maxFailures in a row end a poll, so that a server that is down is not asked for every file.
	maxFailures = 10
)

// Puller takes one downstream's files. It is for one goroutine.
type Puller struct {
	Spool
	Downstream config.Downstream
	// ID names the downstream's folder in the spool.
	ID       string
	Link     *exchange.Link
	Splitter *Splitter
	MaxSize  int64
	Log      *zap.Logger
	// Count is told what has become of each file: "published" or "corrupt".
	Count func(outcome string)

	cache      *peer.Cache
	nextForget time.Time
}

var uuidForm = lazy.Regexp(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)

// keyOf returns the name of a mark: the UUID in an ID, or else its hash.
func keyOf(id string) string {
	return cmp.Or(uuidForm().FindString(strings.ToLower(id)), hashOf(strings.TrimSpace(id)))
}

func hashOf(s string) string { return fmt.Sprintf("%.16x", sha256.Sum256([]byte(s))) }

// read returns a feed document, and when it expires if its server says so.
func (p *Puller) read(ctx context.Context, cache *peer.Cache, url string) (f *Feed, until time.Time, err error) {
	doc, err := cache.Get(ctx, peer.Request{Link: p.Link, URL: url, Accept: FeedType + ", */*;q=0.5", Revalidate: true, Check: func(d *peer.Doc) error {
		_, err := ParseFeed(d.Body, d.URL)
		return err
	}})
	if err != nil {
		return nil, until, err
	}
	if doc.FetchErr != nil {
		return nil, until, doc.FetchErr
	}
	if doc.Explicit {
		until = doc.Expires
	}
	f, err = ParseFeed(doc.Body, doc.URL)
	return f, until, err
}

// Probe reads the feed, and no file.
func (p *Puller) Probe(ctx context.Context) (string, error) {
	f, _, err := p.read(ctx, peer.NewCache(), p.Downstream.Logging.URL)
	if err != nil {
		return "", err
	}
	return "its feed lists " + text.Count(len(f.Entries), "file"), nil
}

// Poll takes every file that has not been taken, and says when to poll again.
func (p *Puller) Poll(ctx context.Context) (next time.Duration, err error) {
	name, next := p.ID, p.Downstream.Logging.Refresh
	if err := os.MkdirAll(p.path("from", name), 0o700); err != nil {
		return next, err
	}
	lock := flock.New(p.path("from", name, "lock"))
	locked, err := lock.TryLock()
	if !locked { // Another replica is polling this downstream.
		return next, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(p.path("from", name, "work")), lock.Close()) }()
	if err := p.publish(name); err != nil {
		return next, err
	}
	if p.cache == nil {
		p.cache = peer.NewCache()
	}
	latest, until, err := p.read(ctx, p.cache, p.Downstream.Logging.URL)
	if err != nil {
		return next, fmt.Errorf("the feed: %w", err)
	}
	if !until.IsZero() {
		next = min(next, max(time.Until(until), time.Second))
	}
	err = p.takeAll(ctx, latest)
	if err == nil && time.Now().After(p.nextForget) {
		p.nextForget = time.Now().Add(day)
		err = removeOlder(p.path("from", name, "taken"), markLifetime)
	}
	return next, err
}

// takeAll goes back through the archives to one that is done. An archive is done once it and all before it are.
func (p *Puller) takeAll(ctx context.Context, latest *Feed) (firstErr error) {
	feeds, keys, listed := []*Feed{latest}, []string{""}, 0
	for url := latest.Older(); url != ""; url = feeds[len(feeds)-1].Older() {
		if slices.Contains(keys, hashOf(url)) || p.taken(p.ID, hashOf(url)) {
			break
		}
		f, _, err := p.read(ctx, peer.NewCache(), url)
		if e, ok := errors.AsType[*cdni.HTTPError](err); ok && slices.Contains([]int{403, 404, 410}, e.Status) {
			break // It is past the downstream's retention (section 4.1.2).
		}
		if err == nil && listed > maxListed {
			err = fmt.Errorf("the feed has more than %d files in newer pages", maxListed)
		}
		if err != nil {
			firstErr = fmt.Errorf("the archive %.200s: %w", url, err)
			break
		}
		f.Entries = slices.DeleteFunc(f.Entries, func(e Entry) bool { return p.taken(p.ID, e.key()) })
		feeds, keys, listed = append(feeds, f), append(keys, hashOf(url)), listed+len(f.Entries)+10
	}
	failures := 0
	for i, f := range slices.Backward(feeds) {
		for _, e := range f.Entries {
			if p.taken(p.ID, e.key()) {
				continue
			}
			err := p.take(ctx, e)
			if err == nil {
				failures = 0
				continue
			}
			firstErr = cmp.Or(firstErr, fmt.Errorf("the file %s: %w", e.key(), err))
			if !errors.As(err, new(*cdni.HTTPError)) {
				failures++
			}
			if failures == maxFailures || ctx.Err() != nil {
				return firstErr
			}
		}
		if i > 0 && firstErr == nil {
			firstErr = p.mark(p.ID, keys[i])
		}
	}
	return firstErr
}

func (e Entry) key() string { return keyOf(cmp.Or(e.ID, e.Content.Src)) }

// take has the whole file on disk first, so that a broken connection is never taken for a corrupt file.
func (p *Puller) take(ctx context.Context, e Entry) error {
	name := p.ID
	work := p.path("from", name, "work")
	parts := filepath.Join(work, "parts")
	if err := cmp.Or(os.RemoveAll(work), os.MkdirAll(parts, 0o700)); err != nil {
		return err
	}
	file, err := os.OpenFile(filepath.Join(work, "file"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // What is kept of it has been synced.
	if e.Content.Src == "" {
		return p.setAside(e, file, errors.New("its entry in the feed has no content with a src"))
	}
	var summary Summary
	var unowned int
	err = p.download(ctx, e.Content.Src, file)
	if err == nil {
		summary, unowned, err = p.Splitter.Split(ctx, text.Unzipped(file), parts)
	}
	if errors.As(err, new(*Corrupt)) || errors.Is(err, errTooLarge) || errors.Is(err, text.ErrZip) {
		if e.isOtherType() { // It was tried all the same, since a feed may only have mislabelled it.
			err = fmt.Errorf("the feed gives its type as %.100q, and it is no CDNI logging file: %w", strings.TrimSpace(e.Content.Type+" "+e.Content.PType), err)
		}
		return p.setAside(e, file, err)
	}
	if err != nil {
		return err
	}
	// The file's own UUID counts too, since a feed may list it again under another ID.
	if key := keyOf(summary.UUID); !p.taken(name, key) {
		if err := cmp.Or(syncDir(parts), p.move(parts, p.path("from", name, "staged", key))); err != nil {
			return err
		}
		if err := p.publish(name); err != nil {
			return err
		}
		p.Count("published")
		level := zap.InfoLevel
		if unowned > 0 {
			level = zap.WarnLevel
		}
		p.Log.Log(level, "logging file taken", zap.String("file", key), zap.Int("records", summary.Records), zap.Int("malformed", summary.Ignored), zap.Int("set-aside", unowned))
	}
	return p.mark(name, e.key())
}

var errTooLarge = errors.New("it is larger than logs.max-size")

func (p *Puller) download(ctx context.Context, url string, to *os.File) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return errors.New("its src is no URL")
	}
	req.Header.Set("Accept", FileType+", */*;q=0.5")
	resp, err := p.Link.Open(req)
	if err != nil {
		return exchange.Cause(err)
	}
	defer func() { _ = resp.Body.Close() }()
	size, err := io.Copy(to, io.LimitReader(resp.Body, p.MaxSize+1))
	switch {
	case err != nil:
		return err
	case resp.StatusCode != http.StatusOK:
		return &cdni.HTTPError{Status: resp.StatusCode}
	case size > p.MaxSize:
		return cmp.Or(to.Truncate(0), errTooLarge)
	}
	_, err = to.Seek(0, io.SeekStart)
	return err
}

func (p *Puller) setAside(e Entry, file *os.File, why error) error {
	to := p.path("aside", p.ID, e.key())
	src, _, _ := strings.Cut(e.Content.Src, "?") // A query may be a credential.
	reason := file.Name() + ".reason"
	err := cmp.Or(file.Sync(), os.WriteFile(reason, fmt.Appendf(nil, "%s\n%s\n", text.Printable(src), why), 0o600))
	if err == nil {
		err = cmp.Or(p.move(file.Name(), to+".log"), p.move(reason, to+".reason"))
	}
	if err != nil {
		return err
	}
	p.Count("corrupt")
	p.Log.Error("logging file set aside", zap.String("path", to+".log"), zap.Error(why))
	return p.mark(p.ID, e.key())
}
