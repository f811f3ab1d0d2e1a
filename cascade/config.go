package cascade

import (
	"cmp"
	"context"
	"time"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cascade/internal/plan"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// The values that a zero in Config stands for.
const (
	DefaultStaleAfter  = plan.DefaultStaleAfter
	DefaultPoll        = plan.DefaultPoll
	DefaultGiveUpAfter = plan.DefaultGiveUpAfter
	DefaultFailures    = plan.DefaultFailures
	DefaultOpenFor     = plan.DefaultOpenFor
	DefaultConcurrency = plan.DefaultConcurrency
	DefaultMemory      = plan.DefaultMemory
)

// Config describes a transit CDN and its neighbours.
type Config struct {
	PID cdni.PID
	// MaxHops is as in loopguard.Guard.
	MaxHops int
	// StaleAfter is how long a finished trigger is kept.
	StaleAfter time.Duration
	History    History
	Diamonds   loopguard.Policy
	// MaskPIDs shows upstreams every error under PID and in tcdn's own words, to hide who is downstream.
	MaskPIDs bool
	// Memory is the bytes for large legs that are being sent or polled. The others wait in the store.
	Memory int64
	// Lists reads object lists. Without it, those that must be read fail.
	Lists indirect.Expander
	// Edition tells whether another replica has had a newer Config. While one has, no leg is ended or planned again for what this one lacks.
	Edition store.Edition
	// Observer may be nil.
	Observer    Observer
	Upstreams   []Upstream
	Downstreams []Downstream
}

// Upstream is a CDN that sends triggers.
type Upstream struct {
	Name string
	PID  cdni.PID
	Owns rewrite.Scope
	// CCIDs are the prefixes of those that it owns. With none, it owns all if
	// it shares no downstream with another tenant, and otherwise none.
	CCIDs []string
	// MaxBacklog is how many open triggers it may have. Zero is any number.
	MaxBacklog int
	// DailyItems is how many it may ask for in a UTC day. Zero is any number.
	DailyItems int
	// Mirror is nil unless its metadata is passed on. It may name all that this holds.
	Mirror indirect.Mirror
	// Notifier is nil unless it is to be told when its triggers have finished.
	Notifier Notifier
	// Lists, if it is not nil, reads its object lists in the place of the Config's.
	Lists indirect.Expander
}

// Downstream is a CDN that is sent triggers.
type Downstream struct {
	Name   string
	PID    cdni.PID
	Driver Driver
	Can    cdni.Capabilities
	// Place stands for where Driver sends. When it changes, open legs are sent again.
	Place string
	// Cache is the same for downstreams that lead to one real cache, where a tag reaches the objects of them all. Whole
	// is the same for those at which a purge of everything empties the same. If empty, Cache is Name, and Whole is Cache.
	Cache, Whole string
	// Settings stands for what Can and Fitter follow from. When it changes, waiting legs
	// are planned again. If it is empty, Can stands for itself.
	Settings string
	// Serves is in the upstreams' names. Nil is all.
	Serves  rewrite.Scope
	Rules   []rewrite.Rule
	RegexOn rewrite.RegexTarget
	// After names the downstreams whose legs must finish before its own is sent.
	After []string
	// Identifier is nil unless it passes triggers on by CI/T. Only then can it be in a loop, and be skipped.
	Identifier Identifier
	// Trees is nil unless it can be asked about the CDNs below it.
	Trees TreeReader
	// ForwardLoops sends it v2 triggers even when it is in their cdn-path,
	// leaving the check to it.
	ForwardLoops bool
	// Merge sends legs that are waiting together as one trigger, where they can be.
	Merge bool
	// Gather has an upstream's legs wait a moment while it is busy, so that more of them are merged.
	Gather bool
	// ConfinesTags is set if its Driver keeps a purge by CCID within the Order's Own, so that upstreams there may have the same CCIDs.
	ConfinesTags bool
	// Mirrored is set if it reads metadata from the Mirrors, and so knows it by their names.
	Mirrored bool
	// Fitter is nil if it can do all that Can says, exactly.
	Fitter rewrite.Fitter
	// Verifier is nil unless its edges can be read. It reads every purge back, or with OnlyTakedowns only those.
	Verifier      Verifier
	OnlyTakedowns bool
	// PublicEdges is set if upstreams may be told at which edge a Verifier has found a copy. A cache's nodes are not for them.
	PublicEdges bool
	// Widen is how much more than was asked its Fitter may have done.
	Widen rewrite.Breadth
	// Repeat, if it is not zero, sends each purge or invalidation a second time,
	// that long after the first has ended well. It is for a CDN whose edges may
	// refill from a shield that its own purge has yet to reach.
	Repeat time.Duration
	// Settling is the longest wait for the time at which its Driver says that a processed leg will have
	// taken effect. If it is zero, later tiers wait for a minute at most, and a read-back for two.
	Settling time.Duration
	// Poll is the longest pause between polls.
	Poll time.Duration
	// GiveUpAfter is how long a leg has to finish, from when it is ready or has last made progress.
	GiveUpAfter time.Duration
	// Reachable looks whether it is back, when legs have been given up and no other has been sent since. If it is nil, they are sent again at once.
	Reachable func(context.Context) bool
	// The breaker opens for OpenFor after Failures in a row.
	Failures int
	OpenFor  time.Duration
	// MaxItems and MaxBytes bound one Order. A larger leg is sent in parts. Zero is no bound.
	MaxItems, MaxBytes int
	// PageItems, if it is not zero, says that its Driver makes as many requests as an Order needs. A larger
	// leg is then given to it so many items at a time, so that a request costs the same in a leg of any size.
	PageItems int
	// PagesInTurn sends a page only when the one before has finished, for a downstream that takes one operation at a time.
	PagesInTurn bool
	// Regions names, for a subject, the parts of the downstream that must each be sent a trigger. A leg becomes
	// one for each when it is due. If two subjects have different ones, Can must be Unmixed.
	Regions map[cdni.Subject][]string
	// Concurrency is the number of requests that may be sent at once, polls aside.
	Concurrency int
}

// settings returns all of a Config that plans and rules follow from.
func (c Config) settings() plan.Config {
	p := plan.Config{PID: c.PID, MaxHops: c.MaxHops, StaleAfter: c.StaleAfter, Diamonds: c.Diamonds, MaskPIDs: c.MaskPIDs, Memory: c.Memory, Lists: c.Lists}
	p.Keep, p.Edition = cmp.Or(c.History.Keep, DefaultHistoryKeep), c.Edition
	p.Upstreams, p.Downstreams = make([]plan.Upstream, 0, len(c.Upstreams)), make([]plan.Downstream, 0, len(c.Downstreams))
	for _, u := range c.Upstreams {
		p.Upstreams = append(p.Upstreams, plan.Upstream{
			Name: u.Name, PID: u.PID, Owns: u.Owns, CCIDs: u.CCIDs, MaxBacklog: u.MaxBacklog, DailyItems: u.DailyItems,
			Mirror: u.Mirror, Lists: u.Lists, Notified: u.Notifier != nil,
		})
	}
	for _, d := range c.Downstreams {
		to := plan.Downstream{
			Name: d.Name, PID: d.PID, Can: d.Can, Place: d.Place, Cache: d.Cache, Whole: d.Whole, Settings: d.Settings,
			Serves: d.Serves, Rules: d.Rules, RegexOn: d.RegexOn, After: d.After, Fitter: d.Fitter, Widen: d.Widen, Regions: d.Regions,
			ForwardLoops: d.ForwardLoops, Merge: d.Merge, Gather: d.Gather, ConfinesTags: d.ConfinesTags, Mirrored: d.Mirrored, PublicEdges: d.PublicEdges,
			Repeat: d.Repeat, Settling: d.Settling, Poll: d.Poll, GiveUpAfter: d.GiveUpAfter, OpenFor: d.OpenFor, Failures: d.Failures,
			MaxItems: d.MaxItems, MaxBytes: d.MaxBytes, PageItems: d.PageItems, PagesInTurn: d.PagesInTurn, Concurrency: d.Concurrency,
			Readable: d.Verifier != nil, Verified: d.Verifier != nil && !d.OnlyTakedowns,
		}
		if d.Identifier != nil {
			to.Identity = d.Identifier.Identity
		}
		p.Downstreams = append(p.Downstreams, to)
	}
	return p
}
