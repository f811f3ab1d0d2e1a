package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// Nobody is the PID of a sender that has none, where v1 requires one. AS 0 is
// reserved (RFC 7607), so no CDN is skipped for being in the path.
const Nobody cdni.PID = "AS0:tcdn"

// Server is a CI/T server, as one upstream sees it.
type Server struct {
	*cdni.Client
	// Path is the cdn-path to send, if the caller has one.
	Path []cdni.PID
}

func (s *Server) path(edition int) []cdni.PID {
	if len(s.Path) == 0 && edition == 1 {
		return []cdni.PID{Nobody}
	}
	return s.Path
}

// Send creates a trigger. While the server asks for a short pause, it is sent
// again under the same key, which is made up if none is given.
func (s *Server) Send(ctx context.Context, t *cdni.Trigger, key string) (*Trigger, error) {
	client := *s.Client
	t.Path, key = s.path(client.Dialect.Edition()), cmp.Or(key, uuid.NewString())
	extended := slices.ContainsFunc(t.Specs, func(s cdni.Spec) bool { return s.Type == cdni.Regex || s.Type == cdni.ObjectList })
	if extended && client.Dialect == cdni.V1 {
		client.Dialect = cdni.Ext
	}
	if slices.ContainsFunc(t.Extensions, func(e cdni.Extension) bool { return e.Type == cdni.ExecutionPolicy }) && client.Dialect.Edition() == 1 {
		return nil, errors.New("this server speaks v1, which has no priorities or takedowns")
	}
	if _, err := client.Dialect.EncodeTrigger(t); err != nil {
		return nil, err
	}
	if len(t.Labels) > 0 && client.Dialect.Edition() == 1 {
		return nil, errors.New("this server speaks v1, which has no labels")
	}
	a, err := create(ctx, &client, t, key)
	status := statusOf(err)
	notUnderstood := status == http.StatusBadRequest || status == http.StatusUnsupportedMediaType
	switch {
	case err == nil:
	case status == 0:
		return nil, fmt.Errorf("%w; if the trigger arrived all the same, --idempotency-key %s avoids a second one", explained(s.Root, err), key)
	case client.Dialect != s.Dialect && notUnderstood:
		return nil, fmt.Errorf("%w (v1 has no regexes or playlists, so this was sent with the trigger extensions)", explained(s.Root, err))
	case client.Dialect == cdni.V1 && notUnderstood:
		return nil, fmt.Errorf("%w (this was sent as v1; a server of ext or draft-14 needs --dialect)", explained(s.Root, err))
	default:
		return nil, explained(s.Root, err)
	}
	sent, err := triggerOf(client.Dialect, a)
	if err != nil { // The body is only a SHOULD.
		sent = &Trigger{URL: a.Location, State: cdni.Pending, edition: client.Dialect.Edition()}
	}
	sent.describe(t)
	return sent, nil
}

// create posts a trigger, and does so again after a short Retry-After.
func create(ctx context.Context, c *cdni.Client, t *cdni.Trigger, key string) (cdni.Answer, error) {
	const tries, longestPause = 4, 10 * time.Second
	for try := 1; ; try++ {
		limited, cancel := context.WithTimeout(ctx, 4*requestTime)
		a, err := c.Create(limited, t, cdni.Options{Key: key})
		cancel()
		e, refused := errors.AsType[*cdni.HTTPError](err)
		if !refused || try == tries || e.RetryAfter == 0 || e.RetryAfter > longestPause {
			return a, err
		}
		if !pause(ctx, e.RetryAfter) {
			return a, err
		}
	}
}

// pause returns false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// get returns last if the trigger has not changed since.
func (s *Server) get(ctx context.Context, location string, last *Trigger, wait time.Duration) (*Trigger, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime+wait)
	defer cancel()
	o := cdni.Options{Wait: wait}
	if last != nil {
		o.ETag = last.etag
	}
	a, err := s.Get(ctx, location, o)
	switch {
	case a.Header == nil:
		return nil, err
	case err == nil && a.Status == nil && last != nil:
		same := *last
		same.waits = a.Waits
		return &same, nil
	}
	return triggerOf(s.Dialect, a)
}

// IsURL tells a trigger's URL from its ID.
func IsURL(name string) bool { return strings.Contains(name, "://") }

// Status reads a trigger, by its URL or by the last segment of that.
func (s *Server) Status(ctx context.Context, name string) (*Trigger, error) {
	location := name
	if !IsURL(name) {
		location, _ = url.JoinPath(s.Root, url.PathEscape(name)) // The root has been checked.
	}
	t, err := s.get(ctx, location, nil, 0)
	if err != nil && !IsURL(name) && statusOf(err) != http.StatusUnauthorized {
		// Servers may name triggers as they like, so that was only a guess.
		all, listErr := s.locations(ctx, cdni.Filter{})
		i := slices.IndexFunc(all, func(link string) bool { return path.Base(link) == name })
		if i < 0 {
			return nil, cmp.Or(listErr, fmt.Errorf("%s has no trigger %q for this upstream", s.Root, name))
		}
		location = all[i]
		t, err = s.get(ctx, location, nil, 0)
	}
	if err != nil {
		return nil, explained(location, err)
	}
	s.addProgress(ctx, t)
	return t, nil
}

// Stop asks for a trigger to be cancelled, and returns it as it then stands.
func (s *Server) Stop(ctx context.Context, t *Trigger) (*Trigger, error) {
	client := *s.Client
	if client.Dialect.Edition() != t.edition || client.Dialect == "" {
		// A v1 cancel is posted to a collection, and only the usual one can be guessed.
		client.Dialect = cdni.V2
		if t.edition == 1 {
			client.Dialect = cdni.V1
			if parent := t.URL[:strings.LastIndex(t.URL, "/")]; originOf(parent) == originOf(s.Root) {
				client.Root = parent
			}
		}
	}
	limited, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	if _, err := client.Cancel(limited, t.URL, s.path(1)); err != nil {
		return nil, explained(t.URL, err)
	}
	return s.Status(ctx, t.URL)
}

func originOf(link string) string {
	u, err := url.Parse(link)
	if err != nil {
		return ""
	}
	return u.Scheme + "://" + strings.ToLower(u.Host)
}

// Follow calls report with each reading of a trigger until it has finished or ctx
// ends, and returns the last. It outlasts a server that is away for a while, and
// tells report what is wrong meanwhile.
func (s *Server) Follow(ctx context.Context, t *Trigger, report func(t *Trigger, readErr error)) (*Trigger, error) {
	if t.URL == "" {
		return t, nil
	}
	const longest = time.Second
	var last *Trigger
	for interval, wait := 20*time.Millisecond, time.Duration(0); ; interval, wait = min(2*interval, longest), longest {
		began := time.Now()
		next, err := s.get(ctx, t.URL, last, wait)
		if status := statusOf(err); status/100 == 4 && status != http.StatusTooManyRequests && status != http.StatusRequestTimeout {
			return t, explained(t.URL, err)
		}
		if err == nil {
			if next.Items == nil {
				next.Action, next.Items = t.Action, t.Items
			}
			next.Downstreams = t.Downstreams
			s.addProgress(ctx, next)
			t, last = next, next
		}
		if ctx.Err() != nil {
			return t, nil //nolint:nilerr // The end of the wait is no error.
		}
		report(t, explained(t.URL, err))
		if t.State.Finished() {
			return t, nil
		}
		if err == nil && t.waits {
			interval = min(interval, longest/10)
		}
		pause(ctx, interval-time.Since(began))
	}
}
