// Package capture keeps HTTP exchanges, and shows them as text or as an HTTP Archive (HAR 1.2).
// Credentials are masked as an exchange is made, so no form of it has them. A Log has the only lock.
package capture

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
)

// Exchange is a request, and its answer or the reason why there was none.
type Exchange struct {
	// From and To name the parties, where they are known.
	From    string    `json:"from,omitempty"`
	To      string    `json:"to,omitempty"`
	Began   time.Time `json:"began"`
	Seconds float64   `json:"seconds"`
	Method  string    `json:"method"`
	URL     string    `json:"url"`
	Request Message   `json:"request"`
	// Status is zero if there is an Error.
	Status int     `json:"status"`
	Answer Message `json:"answer"`
	Error  string  `json:"error,omitempty"`
}

// Message is one half of an Exchange.
type Message struct {
	Header http.Header `json:"headers"`
	// Body has at most maxBody bytes of the Size that there were.
	Body string `json:"body"`
	Size int    `json:"size"`
}

const maxBody = 1 << 20

var credentials = []string{"Authorization", "Proxy-Authorization", "Cookie", "Set-Cookie", "Fastly-Key", "Accesskey", "X-Amz-Security-Token", "Tcdn-Token"}

func messageOf(h http.Header, body []byte) Message {
	m := Message{h.Clone(), text.WithoutTokens(strings.ToValidUTF8(string(body[:min(len(body), maxBody)]), "\ufffd")), len(body)}
	for _, values := range m.Header {
		for i := range values {
			values[i] = text.WithoutTokens(values[i])
		}
	}
	for _, name := range credentials {
		if m.Header[name] != nil {
			m.Header[name] = []string{"[secret]"}
		}
	}
	return m
}

// Begin takes a request that a client makes or that a server has got, and its body.
func Begin(from, to string, r *http.Request, body []byte) *Exchange {
	u := *r.URL
	u.User, u.Scheme, u.Host = nil, cmp.Or(u.Scheme, "http"), cmp.Or(r.Host, u.Host)
	return &Exchange{From: from, To: to, Began: time.Now(), Method: r.Method, URL: text.WithoutTokens(u.String()), Request: messageOf(r.Header, body)}
}

// End takes the answer, or an error.
func (x *Exchange) End(resp *http.Response, body []byte, err error) *Exchange {
	x.Seconds = time.Since(x.Began).Seconds()
	if err != nil {
		x.Error = text.WithoutTokens(err.Error())
	} else {
		x.Status, x.Answer = resp.StatusCode, messageOf(resp.Header, body)
	}
	return x
}

// Draw adds the exchange as it was on the wire, with at most some bytes of each body.
func (x *Exchange) Draw(p *text.Page, indent string, most int) {
	p.Addf("%s> %s %s", indent, x.Method, x.URL)
	x.Request.draw(p, indent+"> ", most)
	if x.Error != "" {
		p.Addf("%s< no answer: %s", indent, x.Error)
		return
	}
	p.Addf("%s< %d %s", indent, x.Status, http.StatusText(x.Status))
	x.Answer.draw(p, indent+"< ", most)
}

func (m Message) draw(p *text.Page, indent string, most int) {
	for _, name := range slices.Sorted(maps.Keys(m.Header)) {
		if !slices.Contains([]string{"Date", "User-Agent", "Content-Length", "Accept-Encoding"}, name) {
			p.Addf("%s%s: %s", indent, name, strings.Join(m.Header[name], ", "))
		}
	}
	if body := strings.Join(strings.Fields(m.Body), " "); len(body) > most {
		p.Addf("%s%s ... (%d bytes in all)", indent, strings.ToValidUTF8(body[:most], ""), m.Size)
	} else if body != "" {
		p.Addf("%s%s", indent, body)
	}
}

// Log has exchanges until they fill maxLog, and then counts the rest. A nil Log keeps nothing.
type Log struct {
	mu             sync.Mutex
	all            []*Exchange
	bytes, dropped int
}

const maxLog = 256 << 20

// Add takes one that has ended.
func (l *Log) Add(x *Exchange) {
	const overhead = 1 << 10
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.bytes += overhead + len(x.Request.Body) + len(x.Answer.Body)
	if l.bytes > maxLog {
		l.dropped++
	} else {
		l.all = append(l.all, x)
	}
}

// Exchanges returns those that it has, in the order in which they began, and the number that it had no room for.
func (l *Log) Exchanges() (all []*Exchange, dropped int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.SortedStableFunc(slices.Values(l.all), func(a, b *Exchange) int { return a.Began.Compare(b.Began) }), l.dropped
}

// Transport returns next, with each of its exchanges logged.
func (l *Log) Transport(from, to string, next http.RoundTripper) http.RoundTripper {
	if l == nil {
		return next
	}
	return transport{l, from, to, next}
}

type transport struct {
	log      *Log
	from, to string
	next     http.RoundTripper
}

func (t transport) RoundTrip(r *http.Request) (resp *http.Response, err error) {
	var body, answer []byte
	r = r.Clone(r.Context())
	if r.Body != nil && r.Body != http.NoBody {
		if body, err = Drain(&r.Body); err != nil {
			return nil, err
		}
	}
	x := Begin(t.from, t.to, r, body)
	if resp, err = t.next.RoundTrip(r); err == nil {
		answer, err = Drain(&resp.Body)
	}
	t.log.Add(x.End(resp, answer, err))
	if err != nil {
		return nil, err
	}
	return resp, nil
}

// Drain reads and closes a body, which may be nil, and leaves one in its place that can be read again.
func Drain(body *io.ReadCloser) ([]byte, error) {
	const most = 64 << 20
	if *body == nil {
		return nil, nil
	}
	data, err := io.ReadAll(io.LimitReader(*body, most+1))
	err = errors.Join(err, (*body).Close())
	if len(data) > most {
		err = fmt.Errorf("the body is larger than %d bytes", most)
	}
	*body = io.NopCloser(bytes.NewReader(data))
	return data, err
}
