// Package mock is one downstream on a port, for people who are writing a client or trying tcdn out: the
// API of a dialect or a vendor, with a cache behind it and faults in front, and a report of each request.
//
// A request that is not for the API is a viewer's.
package mock

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

// Options say what a mock is.
type Options struct {
	// Kind is one of Kinds, or a dialect.
	Kind string
	PID  cdni.PID
	// Token is the bearer token that a CI/T mock requires, if any. A vendor's is always fake.Secret.
	Token string
	// Hosts are the domains of a vendor's service.
	Hosts []string
	// Origin fills the cache. If it is nil, every object exists.
	Origin *url.URL

	endcdn.LinkFaults
	// Takes, Refuses, Processed and Lies are as in endcdn.Faults. Throttled is for a vendor.
	Takes                      time.Duration
	Refuses                    string
	Processed, Lies, Throttled bool

	// Seen is told of each exchange, before its answer is sent.
	Seen func(x *capture.Exchange)
}

// Kinds returns those that can be mocked. The caches are not among them, since the real ones are free to run.
func Kinds() (names []string) {
	for _, k := range kinds.All {
		if k.CIT || fake.Exists(k.Name) {
			names = append(names, k.Name)
		}
	}
	return names
}

// Mock is an http.Handler.
type Mock struct {
	Options
	kind driver.Kind
	link endcdn.Link
	// One of edge and vendor is nil.
	edge   *endcdn.Edge
	vendor *fake.CDN
}

// New returns one with an empty cache.
func New(o Options) (*Mock, error) {
	kind, known := kinds.Named(o.Kind)
	if !known {
		kind, _ = kinds.Named("cit-" + o.Kind)
	}
	if !slices.Contains(Kinds(), kind.Name) {
		return nil, fmt.Errorf("there is no mock of kind %q; the kinds are %s", o.Kind, text.And(Kinds()))
	}
	m := &Mock{Options: o, kind: kind}
	m.link.Restart()
	var origin http.Handler = http.HandlerFunc(endcdn.Origin)
	if o.Origin != nil {
		origin = &httputil.ReverseProxy{Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(o.Origin)
			p.Out.Host = p.In.Host
		}}
	}
	switch {
	case m.kind.CIT && o.Throttled:
		return nil, errors.New("--throttled is for a vendor; for a CI/T mock use --status 429")
	case m.kind.CIT:
		m.edge = &endcdn.Edge{PID: o.PID, Dialect: m.kind.Dialect, MoreRoots: usualRoots(m.kind.Dialect), Token: o.Token, Origin: origin, KeepsTime: true}
		m.edge.Misbehave(endcdn.Faults{Takes: o.Takes, Refuse: o.Refuses, Processed: o.Processed, Lies: o.Lies})
	case o.Token != "" || o.Processed:
		return nil, errors.New("--token and --reports-processed are for a CI/T mock; a vendor's credentials are fixed, and are shown when it starts")
	default:
		m.vendor = fake.New(m.kind.Name)
		m.vendor.Origin = origin
		m.vendor.Behave(fake.Quirks{Takes: o.Takes, Dislikes: o.Refuses, Lies: o.Lies, Throttled: o.Throttled, Domains: o.Hosts})
	}
	return m, nil
}

// usualRoots are where tcdn and the Open Caching API have a dialect, so that a client of either finds the mock.
func usualRoots(d cdni.Dialect) []string {
	switch {
	case d == cdni.Draft14:
		return []string{"/OC/CI/V2_14/triggers"}
	case d.Edition() == 2:
		return []string{"/v2/triggers", "/OC/CI/V2/triggers", "/OC/CMI/name/default/triggers"}
	}
	return []string{"/v1/triggers", "/OC/CI/triggers", "/OC/CMI/triggers"}
}

// Introduce adds how to use a mock that is served at an origin.
func (m *Mock) Introduce(p *text.Page, origin string) {
	at, keys := origin, ""
	if m.edge == nil {
		keys = m.vendor.Keys(origin) + ", hosts: " + string(text.Value(m.Hosts))
	} else {
		at += endcdn.Root
		keys = fmt.Sprintf("kind: %s, url: %q, regex-on: url", m.kind.Name, at)
	}
	if m.Token != "" {
		keys += ", token: " + string(text.Value(m.Token))
	}
	p.Addf("A mock %s is listening at %s. Ctrl-C stops it.", m.kind.Name, at)
	p.Addf("")
	p.Addf("In a tcdn config:")
	p.Addf("  downstreams:")
	p.Addf("    - {name: mock, pid: %q, %s}", m.PID, keys)
	if m.edge != nil {
		token := ""
		if m.Token != "" {
			token = " --token TOKEN"
		}
		p.Addf("To send it a trigger yourself:")
		p.Addf("  tcdn purge --server %s --dialect %s%s https://%s/logo.png", at, m.kind.Dialect, token, m.Hosts[0])
		p.Addf("It also takes triggers at %s.", text.And(m.edge.MoreRoots))
	}
	p.Addf("To ask its cache for an object, and see X-Cache:")
	p.Addf("  curl -i -H 'Host: %s' %s/logo.png", m.Hosts[0], origin)
	p.Addf("")
}

func (m *Mock) isViewer(r *http.Request) bool {
	if m.edge != nil {
		return m.edge.RootOf(r.URL.Path) == ""
	}
	return slices.Contains(m.Hosts, r.Host) && (r.Method == http.MethodGet || r.Method == http.MethodHead)
}

var (
	errDown = errors.New("the mock was down, and dropped the connection")
	errLost = errors.New("the mock took it, and dropped the connection")
)

func (m *Mock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := capture.Drain(&r.Body)
	x, answer := capture.Begin("", m.kind.Name, r, body), httptest.NewRecorder()
	if err == nil {
		err = m.serve(answer, r, body)
	}
	resp := answer.Result()
	defer func() { _ = resp.Body.Close() }()
	m.Seen(x.End(resp, answer.Body.Bytes(), err))
	if err != nil {
		panic(http.ErrAbortHandler) // This is how a handler drops its connection.
	}
	maps.Copy(w.Header(), resp.Header)
	w.WriteHeader(resp.StatusCode)
	_, _ = answer.Body.WriteTo(w) // The caller has gone.
}

// serve leaves viewers out of the faults, so that the cache can always be looked at.
func (m *Mock) serve(w http.ResponseWriter, r *http.Request, body []byte) error {
	api := http.Handler(m.edge)
	if m.edge == nil {
		api = m.vendor
	}
	if m.isViewer(r) {
		if m.edge == nil {
			api = http.HandlerFunc(m.vendor.Edge)
		}
		api.ServeHTTP(w, r)
		return nil
	}
	var trigger []byte
	if r.Method != http.MethodGet && r.Method != http.MethodHead && (m.edge == nil || r.URL.Path == m.edge.RootOf(r.URL.Path)) {
		trigger = append([]byte{}, body...)
	}
	fate := m.link.Next(m.LinkFaults, trigger, "")
	if fate.Down {
		return errDown
	}
	select {
	case <-r.Context().Done():
		return errors.New("the caller did not wait for the answer")
	case <-time.After(m.Slow):
	}
	if fate.Status != 0 {
		w.WriteHeader(fate.Status)
		return nil
	}
	api.ServeHTTP(w, r)
	if fate.Lost {
		return errLost
	}
	return nil
}
