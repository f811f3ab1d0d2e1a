package driver

import (
	"context"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/rewrite"
)

// Kind is all that tcdn knows of a kind of downstream. Package kinds lists them.
type Kind struct {
	config.Kind
	// New makes the driver of a downstream whose config has passed its checks. It makes no request.
	New func(d config.Downstream, with Parts) Driver
}

// Parts are what a node gives a driver.
type Parts struct {
	// Link is to the URLs in the config, and Elsewhere for any other that a CI/T downstream names.
	Link      *exchange.Link
	Elsewhere http.RoundTripper
	// Pipes is for the requests to a cache's nodes that go in a pipeline. It is nil for any other kind.
	Pipes *exchange.Inline
	// MaxAnswer is limits.answer.
	MaxAnswer int64
	Lookup    Lookup
	// Signer is nil unless the downstream's URIs are signed.
	Signer *signing.Signer
	// Ledger is nil in a run that changes nothing.
	Ledger Ledger
	// Kept lasts from one config to the next, and Shared for one config.
	Kept, Shared *Kept
	// Identities is for the services that issue a cloud's credentials.
	Identities *http.Transport
}

// Lookup returns the addresses of a name.
type Lookup = func(ctx context.Context, name string) ([]netip.Addr, error)

// Ledger keeps a state for all replicas, as store.Store does.
type Ledger interface {
	Swap(name string, next func(state []byte) []byte) error
	Remember(name string, fact []byte) error
	Recall(name string) ([]byte, error)
}

// Watched is for a driver whose nodes come and go.
type Watched interface {
	// WatchNodes calls catchUp when a node is back that has been left out of the purges since some time, and again
	// until that succeeds. It returns when ctx has ended, or no node can come back any more.
	WatchNodes(ctx context.Context, catchUp func(since time.Time) error)
}

// Kept is what drivers have in common. The zero value is ready.
type Kept struct{ byName sync.Map }

// Keep returns what has a name, and creates it the first time. A name is for one type.
func Keep[T any](k *Kept, name string, create func() *T) *T {
	kept, found := k.byName.Load(name)
	if !found {
		kept, _ = k.byName.LoadOrStore(name, create())
	}
	return kept.(*T)
}

// Shaped is for config.Keys that change a plan. When what Shape returns changes, waiting legs are planned again.
type Shaped interface {
	Shape() (widen rewrite.Breadth, settings string)
}

// Varied is for config.Keys that list the request headers by which a CDN keeps copies apart.
type Varied interface {
	// Variants returns names and values by turns, for each further copy. listed is false if the config does not say.
	Variants() (all [][]string, listed bool)
}

// Named is for config.Keys by which all nodes have one name in TLS, whatever their addresses.
type Named interface{ ServerName() string }

// ContentOnly returns the capabilities of a downstream that holds no metadata.
func ContentOnly(actions []cdni.Action, specs ...cdni.SpecType) cdni.Capabilities {
	return cdni.Capabilities{Actions: actions, Subjects: []cdni.Subject{cdni.Content}, ContentSpecs: specs, URLTypes: []cdni.URLType{cdni.Published}}
}
