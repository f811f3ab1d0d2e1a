package conformance

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/rewrite"
)

// session is one run, with the triggers that several checks look at.
type session struct {
	Options
	words
	trail trail
	ctx   context.Context
	v2    bool
	// name is the run's own. Every URL that it sends is in a folder of that name, which is scope or foreignScope.
	name, scope, foreignScope string
	// action is one that the server has, of purge and invalidate.
	action string
	// keeps is the server's staleresourcetime, up to a year, or zero if it gives none.
	keeps time.Duration
	// locations are those of all the triggers created, and triggers those of them that have been seen to hold a URL in scope.
	locations []string
	triggers  []*created
	// history has, for each URL, the answers that have shown what is there. answers counts all of them.
	history map[string][]sighting
	answers int

	// lost is set once a trigger has not reached a downstream, so that no further check waits for one.
	lost bool

	// sample is a plain trigger, unknown one with an action that nobody has, unsafe one with an extension that
	// nobody has and that may not be passed on, and cancelled one that was asked to stop.
	sample, unknown, unsafe, cancelled func() *created
	// labelled and deleted return triggers that have labels, and that have been deleted.
	labelled, deleted func() []*created
}

func newSession(ctx context.Context, o Options) (s *session, err error) {
	s = &session{Options: o, ctx: ctx, history: map[string][]sighting{}, action: "purge", name: "tcdn-conform-" + strings.ToLower(rand.Text()[:12])}
	if s.scope, err = s.scopeAt("--host", o.Host); err != nil {
		return nil, err
	}
	if o.ForeignHost != "" {
		if s.foreignScope, err = s.scopeAt("--foreign-host", o.ForeignHost); err != nil {
			return nil, err
		}
	}
	s.Downstreams = slices.Clone(o.Downstreams)
	s.words, s.v2 = wordsOf(o.Server.Dialect), o.Server.Dialect.Edition() == 2
	const aYear = 365 * 24 * 3600
	s.keeps = time.Duration(min(as[float64](s.get(o.Server.Root).object["staleresourcetime"]), aYear)) * time.Second
	s.sample = s.shared(func() *created {
		c := s.create(s.plain("sample"))
		if slices.Contains(c.codes(), "eunsupported") {
			s.action = "invalidate"
			c = s.create(s.plain("sample"))
		}
		return c
	})
	s.unknown = s.shared(func() *created { return s.create(s.pair("unknown").with(s.actionName(), "tcdn-no-such-action")) })
	s.unsafe = s.shared(func() *created {
		return s.create(s.withExtensions(s.plain("unsafe"), s.extension(unknownExtension, "{}", notSafe)))
	})
	s.cancelled = s.shared(s.createAndCancel)
	s.labelled, s.deleted = sync.OnceValue(s.createLabelled), sync.OnceValue(s.createAndDelete)
	return s, nil
}

// scopeAt returns the run's folder under the host that a flag has given.
func (s *session) scopeAt(flag, given string) (string, error) {
	host, err := rewrite.ParsePrefix(given)
	if err != nil || host.ManyHosts() {
		return "", fmt.Errorf("%s %q must be one host's name, with a path if the upstream owns only that", flag, given)
	}
	return "https://" + strings.TrimSuffix(host.String(), "/") + "/" + s.name + "/", nil
}

// watchFor is how long a server is watched for something that it must not do.
const watchFor = 1500 * time.Millisecond

// eventually asks until a condition holds, or patience runs out.
func (s *session) eventually(holds func() bool) { s.within(s.Patience, holds) }

// within reports whether a condition has come to hold in some time.
func (s *session) within(limit time.Duration, holds func() bool) bool {
	for deadline, pause := time.Now().Add(limit), 10*time.Millisecond; !holds(); pause = min(2*pause, time.Second, time.Until(deadline)) {
		if !time.Now().Before(deadline) {
			return false
		}
		select {
		case <-s.ctx.Done():
			return false
		case <-time.After(pause):
		}
	}
	return true
}

// cleanUp deletes the triggers that are known to be its own, even after an interrupt.
func (s *session) cleanUp() {
	var cancel context.CancelFunc
	s.ctx, cancel = context.WithTimeout(context.WithoutCancel(s.ctx), 10*time.Second)
	defer cancel()
	for _, c := range s.triggers {
		s.do(request{method: http.MethodDelete, url: c.location})
	}
}
