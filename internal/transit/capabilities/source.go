package capabilities

import (
	"bytes"
	"context"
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
	// mu lets one read run at a time, and guards data.
	mu     sync.Mutex
	data   []byte
	latest atomic.Pointer[Advertisement]
}

// NewCopy returns one with nothing in it.
func NewCopy() *Copy { return &Copy{cache: peer.NewCache()} }

// Source is where one downstream advertises.
type Source struct {
	*Copy
	Config config.Downstream
	Link   *exchange.Link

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
	c, a := s.chosen.Load(), s.Advertisement()
	if c == nil || c.from != a {
		c = &chosen{a, Choose(s.Config, a)}
		s.chosen.Store(c)
	}
	return c.Choice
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
		doc, err = s.cache.Get(ctx, peer.Want{Link: s.Link, URL: s.Config.FCI.URL, Again: true, Lenient: true, Check: func(d *peer.Doc) error {
			_, err := s.read(d.Body, d.URL)
			return err
		}})
		if data = nil; err == nil {
			if data, base, err = doc.Body, doc.URL, doc.Trouble; doc.Said && err == nil {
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
