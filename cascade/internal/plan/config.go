package plan

import (
	"cmp"
	"errors"
	"time"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// These are the types of the same names in package cascade, which describes their fields. They
// have no driver, observer or notifier, so that nothing which plans or steps can make a request.

// ErrUnknownUpstream is for a name that no upstream has.
var ErrUnknownUpstream = errors.New("no such upstream")

// Config is a transit CDN and its neighbours.
type Config struct {
	PID        cdni.PID
	MaxHops    int
	StaleAfter time.Duration
	// Keep is that of the History.
	Keep        time.Duration
	Diamonds    loopguard.Policy
	MaskPIDs    bool
	Memory      int64
	Edition     store.Edition
	Lists       indirect.Expander
	Upstreams   []Upstream
	Downstreams []Downstream
}

// Upstream is a CDN that sends triggers.
type Upstream struct {
	// ID is what a Topology has found for it among the store's peers, here and in a Downstream.
	ID, Name   string
	PID        cdni.PID
	Owns       rewrite.Scope
	CCIDs      []string
	MaxBacklog int
	DailyItems int
	Mirror     indirect.Mirror
	Lists      indirect.Expander
	// Notified is set if it has a Notifier.
	Notified bool
}

// Downstream is a CDN that is sent triggers, or one of tcdn's own lanes.
type Downstream struct {
	ID, Name, Place, Cache, Whole, Settings string

	PID     cdni.PID
	Can     cdni.Capabilities
	Serves  rewrite.Scope
	Rules   []rewrite.Rule
	RegexOn rewrite.RegexTarget
	After   []string
	Fitter  rewrite.Fitter
	Widen   rewrite.Breadth
	Regions map[cdni.Subject][]string

	ForwardLoops, Merge, Gather, ConfinesTags, Mirrored, PublicEdges bool
	PagesInTurn                                                      bool
	Repeat, Settling, Poll, GiveUpAfter, OpenFor                     time.Duration
	Failures, MaxItems, MaxBytes, PageItems, Concurrency             int

	// Identity is that of its Identifier, or nil. Readable is set if it has a Verifier, and Verified if that is for every purge.
	Identity           func() (pid cdni.PID, known bool)
	Readable, Verified bool

	// A Topology fills these in. PlaceDigest is what a leg that is sent there keeps of
	// Place, and PerUpstream is how many requests one upstream may have under way.
	PlaceDigest uint64
	PerUpstream int
}

// HasLeft reports whether a leg was sent to a Place that the downstream no longer has.
func (d *Downstream) HasLeft(l *store.Leg) bool { return l.Place != 0 && l.Place != d.PlaceDigest }

// The values that a zero in a Config stands for.
const (
	DefaultStaleAfter  = 24 * time.Hour
	DefaultPoll        = time.Second
	DefaultGiveUpAfter = 24 * time.Hour
	DefaultFailures    = 5
	DefaultOpenFor     = 30 * time.Second
	DefaultConcurrency = 32
	DefaultMemory      = 128 << 20
)

func (d Downstream) withDefaults() *Downstream {
	d.Poll, d.GiveUpAfter = cmp.Or(d.Poll, DefaultPoll), cmp.Or(d.GiveUpAfter, DefaultGiveUpAfter)
	d.Failures, d.OpenFor = cmp.Or(d.Failures, DefaultFailures), cmp.Or(d.OpenFor, DefaultOpenFor)
	d.Concurrency, d.PlaceDigest = cmp.Or(d.Concurrency, DefaultConcurrency), digestOf(d.Place)
	d.Cache, d.Whole, d.PerUpstream = cmp.Or(d.Cache, d.ID), cmp.Or(d.Whole, d.Cache, d.ID), d.Concurrency
	return &d
}
