package capabilities

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// Copy is the last good advertisement of a downstream. It outlives a reload.
type Copy struct {
	cache *peer.Cache
	// mu lets one read run at a time, and guards data and stored.
	mu sync.Mutex
	// data is what latest was read from, and stored what the store has.
	data, stored []byte
	// latest is nil while there is none that viewers may be sent by. last is the newest that was ever good, however
	// stale: to forget a region's endpoint would be to call a purge complete that the region never got.
	latest, last atomic.Pointer[Advertisement]
}

// saved is an advertisement in the store.
type saved struct {
	Base string `json:"base"`
	Body []byte `json:"body"`
}

// NewCopy returns one with nothing in it.
func NewCopy() *Copy { return &Copy{cache: peer.NewCache()} }

// Source is where one downstream advertises.
type Source struct {
	*Copy
	Config config.Downstream
	Link   *exchange.Link
	// Store is nil in a run that changes nothing.
	Store driver.Ledger

	chosen atomic.Pointer[chosen]
}

type chosen struct {
	from *Advertisement
	Choice
}

// Advertisement returns nil while there is none that may be used.
func (s *Source) Advertisement() *Advertisement { return s.latest.Load() }

// Choice returns how to send triggers now.
func (s *Source) Choice() Choice {
	c, a := s.chosen.Load(), s.last.Load()
	if c == nil || c.from != a {
		c = &chosen{a, Choose(s.Config, a)}
		s.chosen.Store(c)
	}
	return c.Choice
}

// fact is its name in the store, which a rename of the downstream does not change.
func (s *Source) fact() string {
	return fmt.Sprintf("advertisement %s %s", s.Config.PID, s.Config.FCI.URL)
}

// Recall takes the last advertisement from the store, if none has been read yet.
func (s *Source) Recall() error {
	if s.Store == nil || s.last.Load() != nil {
		return nil
	}
	fact, err := s.Store.Recall(s.fact())
	var last saved
	if err != nil || json.Unmarshal(fact, &last) != nil { // There may be none.
		return err
	}
	if a, unfit := s.read(last.Body, last.Base); unfit == nil { // The config may no longer allow it.
		s.last.CompareAndSwap(nil, a)
	}
	return nil
}

// Refresh reads the advertisement, and says when to do so again. RFC 8008 lets one stand
// until it is replaced, so after an error the last good one does, unless its server has forbidden that.
func (s *Source) Refresh(ctx context.Context) (next time.Duration, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	data, base, next := s.data, "", s.Config.FCI.Refresh
	if file := s.Config.FCI.File; file != "" {
		var read []byte
		if read, err = os.ReadFile(file); err == nil {
			if _, err = s.read(text.Decode(read), ""); err == nil {
				data = text.Decode(read)
			}
		}
	} else {
		var doc *peer.Doc
		doc, err = s.cache.Get(ctx, peer.Request{Link: s.Link, URL: s.Config.FCI.URL, Revalidate: true, AllowStale: true, Check: func(d *peer.Doc) error {
			_, err := s.read(d.Body, d.URL)
			return err
		}})
		data = nil
		if err == nil {
			data, base, err = doc.Body, doc.URL, doc.FetchErr
			if doc.Explicit && err == nil {
				next = min(next, max(time.Until(doc.Expires), time.Second))
			}
		}
	}
	if ctx.Err() != nil {
		return next, err
	}
	if !bytes.Equal(data, s.data) {
		a, _ := s.read(data, base) // It has passed, or there is none.
		s.data = data
		s.latest.Store(a)
		if a != nil {
			s.last.Store(a)
		}
	}
	if s.Store != nil && err == nil && !bytes.Equal(data, s.stored) {
		if err = s.Store.Remember(s.fact(), text.JSON(saved{base, data})); err == nil {
			s.stored = data
		}
	}
	if s.data == nil {
		next = min(next, time.Second)
	}
	return next, err
}

// read also holds an endpoint to the rule for a url in the config.
func (s *Source) read(data []byte, base string) (*Advertisement, error) {
	a, err := Read(data, base)
	if err != nil {
		return nil, err
	}
	for _, e := range slices.Concat(slices.Collect(maps.Values(Choose(s.Config, a).Regions))...) {
		switch u, _ := url.Parse(e.Root); { // Both it and the config have been checked.
		case e.Root == "":
			return nil, errors.New("it has no " + citEndpoint + " for v1 or v2, and the config has no url")
		case u.Scheme == "http" && !config.LoopbackHost(u.Hostname()) && s.Config.SecuredBy == "":
			return nil, fmt.Errorf("the endpoint %.200s has no TLS, and the config has no secured-by", e.Root)
		}
	}
	return a, nil
}
