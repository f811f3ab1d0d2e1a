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
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// Copy is the last good advertisement of a downstream. It outlives a reload.
type Copy struct {
	cache *peer.Cache
	// mu lets one read run at a time, and guards data and stored.
	mu sync.Mutex
	// data is what current was read from, and stored what the store has.
	data, stored []byte
	// current is nil while there is none that viewers may be sent by. lastGood is the newest that was ever good, however
	// stale: to forget a region's endpoint would be to call a purge complete that the region never got.
	current, lastGood atomic.Pointer[Advertisement]
}

// storedAdvertisement is an advertisement in the store.
type storedAdvertisement struct {
	Base string `json:"base"`
	Body []byte `json:"body"`
}

// NewCopy returns an empty copy.
func NewCopy() *Copy { return &Copy{cache: peer.NewCache()} }

// Store keeps an advertisement across a restart, as store.Store does.
type Store interface {
	Remember(name string, fact []byte) error
	Recall(name string) ([]byte, error)
}

// Source is where one downstream advertises.
type Source struct {
	*Copy
	Config config.Downstream
	Link   *exchange.Link
	// Store is nil in a run that changes nothing.
	Store Store

	cachedChoice atomic.Pointer[cachedChoice]
}

type cachedChoice struct {
	from *Advertisement
	Choice
}

// Advertisement returns nil while there is none that may be used.
func (s *Source) Advertisement() *Advertisement { return s.current.Load() }

// Choice returns how to send triggers now.
func (s *Source) Choice() Choice {
	c, a := s.cachedChoice.Load(), s.lastGood.Load()
	if c == nil || c.from != a {
		c = &cachedChoice{a, Choose(s.Config, a)}
		s.cachedChoice.Store(c)
	}
	return c.Choice
}

// storeKey names the advertisement in the store. A rename of the downstream does not change it.
func (s *Source) storeKey() string {
	return fmt.Sprintf("advertisement %s %s", s.Config.PID, s.Config.FCI.URL)
}

// Recall takes the last advertisement from the store, if none has been read yet.
func (s *Source) Recall() error {
	if s.Store == nil || s.lastGood.Load() != nil {
		return nil
	}
	fact, err := s.Store.Recall(s.storeKey())
	var stored storedAdvertisement
	if err != nil || json.Unmarshal(fact, &stored) != nil { // There may be none.
		return err
	}
	if a, readErr := s.read(stored.Body, stored.Base); readErr == nil { // The config may no longer allow it.
		s.lastGood.CompareAndSwap(nil, a)
	}
	return nil
}

// Refresh reads the advertisement, and says when to do so again. RFC 8008 lets one stand
// until it is replaced, so after an error the last good one does, unless its server has forbidden that.
func (s *Source) Refresh(ctx context.Context) (next time.Duration, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var data []byte
	base, next := "", s.Config.FCI.Refresh
	if s.Config.FCI.File != "" {
		data, err = s.readFile()
	} else {
		data, base, next, err = s.fetch(ctx)
	}
	if ctx.Err() != nil {
		return next, err
	}
	if !bytes.Equal(data, s.data) {
		a, _ := s.read(data, base) // The data has been checked, or there is none.
		s.data = data
		s.current.Store(a)
		if a != nil {
			s.lastGood.Store(a)
		}
	}
	if s.Store != nil && err == nil && !bytes.Equal(data, s.stored) {
		err = s.Store.Remember(s.storeKey(), text.JSON(storedAdvertisement{base, data}))
		if err == nil {
			s.stored = data
		}
	}
	if s.data == nil {
		next = min(next, time.Second)
	}
	return next, err
}

// readFile returns the data that is to be in force, which after an error is the data from before.
func (s *Source) readFile() ([]byte, error) {
	data, err := os.ReadFile(s.Config.FCI.File)
	if err != nil {
		return s.data, err
	}
	data = text.Decode(data)
	if _, err := s.read(data, ""); err != nil {
		return s.data, err
	}
	return data, nil
}

// fetch returns the data that is to be in force, which after an error is a stale copy or nil.
func (s *Source) fetch(ctx context.Context) (data []byte, base string, next time.Duration, _ error) {
	next = s.Config.FCI.Refresh
	doc, err := s.cache.Get(ctx, peer.Request{Link: s.Link, URL: s.Config.FCI.URL, Revalidate: true, AllowStale: true, Check: func(d *peer.Doc) error {
		_, err := s.read(d.Body, d.URL)
		return err
	}})
	if err != nil {
		return nil, "", next, err
	}
	if doc.Explicit && doc.FetchErr == nil {
		next = min(next, max(time.Until(doc.Expires), time.Second))
	}
	return doc.Body, doc.URL, next, doc.FetchErr
}

// read is Read, and also requires TLS of each endpoint, as the config does of a url.
func (s *Source) read(data []byte, base string) (*Advertisement, error) {
	a, err := Read(data, base)
	if err != nil {
		return nil, err
	}
	for _, e := range slices.Concat(slices.Collect(maps.Values(Choose(s.Config, a).Regions))...) {
		u, _ := url.Parse(e.Root) // Read or the config has checked it.
		switch {
		case e.Root == "":
			return nil, errors.New("it has no " + citEndpoint + " for v1 or v2, and the config has no url")
		case u.Scheme == "http" && !config.LoopbackHost(u.Hostname()) && s.Config.SecuredBy == "":
			return nil, fmt.Errorf("the endpoint %.200s has no TLS, and the config has no secured-by", e.Root)
		}
	}
	return a, nil
}
