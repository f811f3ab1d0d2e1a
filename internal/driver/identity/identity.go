// Package identity gets credentials as AWS, Google and Azure issue them, by each maker's own library, and by plain OAuth 2.
//
// Nothing is looked for until a request needs it, so a config can be checked on a machine that has
// no credentials. Downstreams with the same keys share one Source. Its lock is never held during a request.
package identity

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
)

// provider is a library's source of credentials. It keeps what it has fetched, and renews that in time.
type provider[T any] func(context.Context) (T, error)

// Source issues credentials of type T.
type Source[T any] struct {
	cloud   string
	open    func(context.Context) (provider[T], error)
	timeout time.Duration
	secrets []string
	flight  singleflight.Group

	mu       sync.Mutex
	provider provider[T]
	openedAt time.Time
}

// sourceFor returns the one Source of all downstreams that have the same settings.
func sourceFor[T any](cloud string, d config.Downstream, with driver.Parts, settings []string, open func(context.Context) (provider[T], error)) *Source[T] {
	return driver.Keep(with.Shared, fmt.Sprintf("identity %s %q %q", cloud, d.TLS.CA, settings), func() *Source[T] {
		return &Source[T]{cloud: cloud, open: open, timeout: d.Timeout, secrets: d.Secrets()}
	})
}

// Get returns credentials that are valid now. Callers at one time share one search, which the timeout ends.
func (s *Source[T]) Get(ctx context.Context) (none T, _ error) {
	limit := time.NewTimer(s.timeout) // Not every library heeds a context.
	defer limit.Stop()
	select {
	case <-ctx.Done():
		return none, ctx.Err()
	case <-limit.C:
		return none, &driver.CredentialError{Issuer: s.cloud, Cause: "no answer in time"}
	case r := <-s.flight.DoChan("", func() (any, error) { return s.redacted(s.fetch()) }):
		if r.Err != nil {
			return none, r.Err
		}
		return r.Val.(T), nil
	}
}

func (s *Source[T]) fetch() (credentials T, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), s.timeout)
	defer cancel()
	s.mu.Lock()
	p := s.provider
	s.mu.Unlock()
	if p == nil {
		p, err = s.open(ctx)
		if err != nil {
			return credentials, err
		}
		s.mu.Lock()
		s.provider, s.openedAt = p, time.Now()
		s.mu.Unlock()
	}
	credentials, err = p(ctx)
	if err != nil {
		s.Invalidate()
	}
	return credentials, err
}

// minProviderAge keeps a vendor that refuses every request from causing as many searches.
const minProviderAge = 10 * time.Second

// Invalidate has the next Get search anew, since a file may have been replaced or a token revoked.
func (s *Source[T]) Invalidate() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.openedAt) >= minProviderAge {
		s.provider = nil
	}
}

// redacted strikes the config's secrets from an error. It runs before the error is shared,
// since Azure's reads a response when it is asked for its text.
func (s *Source[T]) redacted(credentials T, err error) (T, error) {
	if err == nil {
		return credentials, nil
	}
	cause := err.Error()
	for _, secret := range s.secrets {
		if secret != "" {
			cause = strings.ReplaceAll(cause, secret, "[secret]")
		}
	}
	cause = strings.NewReplacer("--", "", "\n", " ").Replace(cause) // Azure's library draws lines.
	return credentials, &driver.CredentialError{Issuer: s.cloud, Cause: fmt.Sprintf("%.700s", strings.Join(strings.Fields(cause), " "))}
}

// Token is an access token of OAuth 2.
type Token struct {
	Value string
	// QuotaProject is the one that Google is to charge for a person's requests.
	QuotaProject string
}

// Authorize adds a token from s to a request.
func Authorize(req *http.Request, s *Source[Token]) error {
	t, err := s.Get(req.Context())
	if err != nil {
		return err
	}
	req.Header.Set("Authorization", "Bearer "+t.Value)
	if t.QuotaProject != "" {
		req.Header.Set("X-Goog-User-Project", t.QuotaProject)
	}
	return nil
}

// staticToken is for a token that the config has.
func staticToken(d config.Downstream) provider[Token] {
	return func(context.Context) (Token, error) { return Token{Value: string(d.Token)}, nil }
}

// requireTogether fails keys that are given in part.
func requireTogether(c *config.Checker, key string, names ...string) {
	for _, name := range names {
		for _, other := range names {
			if c.Given(key+"."+name) && !c.Given(key+"."+other) {
				c.Fail(key+"."+other, "is missing; "+name+" needs it")
			}
		}
	}
}

// forbidTogether fails a key that is given beside another, which would leave it unused.
func forbidTogether(c *config.Checker, key, name string, others ...string) {
	for _, other := range others {
		if c.Given(key+"."+name) && c.Given(key+"."+other) {
			c.Fail(key+"."+other, "cannot be given beside "+name+"; keep one of them")
		}
	}
}
