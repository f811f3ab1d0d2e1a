package exchange

import (
	"bufio"
	"compress/gzip"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// keyed makes a POST that suits Inline, and returns the body of its answer, or its error.
func keyed(ctx context.Context, via http.RoundTripper, to, body string) string {
	req := Request(ctx, http.MethodPost, to, "", []byte(body))
	req.Header.Set("Idempotency-Key", "k")
	a, err := (&Link{Home: via, Direct: true, Timeout: time.Minute}).Do(req)
	if err != nil {
		return Cause(err).Error()
	}
	return string(a.Body)
}

// scripted returns a transport to a server that gives each request the next reply. In a reply, "@" is the
// number of the connection and "$" the request's body, "CLOSE" closes the connection, and "WAIT" waits a second.
func scripted(t *testing.T, replies ...string) *Inline {
	next := make(chan string, len(replies))
	for _, r := range replies {
		next <- r
	}
	var dials atomic.Int64
	inline := NewInline(NewTransport(Options{Dial: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		go func(number int64) {
			defer func() { _ = far.Close() }()
			for in := bufio.NewReader(far); ; {
				req, err := http.ReadRequest(in)
				if err != nil {
					return
				}
				body, _ := io.ReadAll(req.Body)
				for i, part := range strings.Split(strings.NewReplacer("@", fmt.Sprint(number), "$", string(body), "\n", "\r\n").Replace(<-next), "WAIT") {
					select {
					case <-time.After(time.Duration(min(i, 1)) * time.Second):
					case <-t.Context().Done():
						return
					}
					part, closes := strings.CutSuffix(part, "CLOSE")
					if part != "" {
						_, err = io.WriteString(far, part)
					}
					if err != nil || closes {
						return
					}
				}
			}
		}(dials.Add(1))
		return near, nil
	}}))
	t.Cleanup(inline.CloseIdleConnections)
	return inline
}

const interim = "HTTP/1.1 102 Processing\n\n"

func TestInlineReadsAnAnswerAsNetHTTPDoes(t *testing.T) {
	const ok = "HTTP/1.1 200 OK\nContent-Length: 2\n\nok"
	var zipped strings.Builder
	zip := gzip.NewWriter(&zipped)
	_, _ = io.WriteString(zip, "ok")
	_ = zip.Close()
	for name, reply := range map[string]string{
		"six interim answers":           strings.Repeat(interim, 6) + ok,
		"more of them than headers fit": strings.Repeat(interim, 10_000) + ok,
		"a status below 100":            strings.Replace(ok, "200", "099", 1),
		"a body that ends with a close": "HTTP/1.0 200 OK\n\nokCLOSE",
		"a compressed body":             fmt.Sprintf("HTTP/1.1 200 OK\nContent-Encoding: GZip\nContent-Length: %d\n\n%s", zipped.Len(), &zipped),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				inline := scripted(t, reply, reply)
				for _, via := range []http.RoundTripper{inline, inline.full} {
					if got := keyed(t.Context(), via, "http://east.test", "a"); got != "ok" {
						t.Errorf("%T got %q", via, got)
					}
				}
			})
		})
	}
}

// refusing is a connection whose server has answered and gone before the request is written.
type refusing struct {
	net.Conn
	answer io.Reader
}

func (r refusing) Read(p []byte) (int, error) { return r.answer.Read(p) }
func (refusing) Write([]byte) (int, error)    { return 0, io.ErrClosedPipe }

func TestInlineHearsARefusalThatCutsItsRequestShort(t *testing.T) {
	via := NewInline(NewTransport(Options{Dial: func(context.Context, string, string) (net.Conn, error) {
		near, _ := net.Pipe()
		return refusing{near, strings.NewReader("HTTP/1.1 413 Too Large\r\nContent-Length: 2\r\n\r\nno")}, nil
	}}))
	if got := keyed(t.Context(), via, "http://east.test", "a"); got != "no" || len(via.hosts[hostKey{"http", "east.test"}].idle) > 0 {
		t.Errorf("got %q, or the connection was kept", got)
	}
}

func TestInlineDialsNothingForAURLWithoutAHost(t *testing.T) {
	via := NewInline(NewTransport(Options{Dial: func(_ context.Context, _, address string) (net.Conn, error) {
		t.Errorf("%q was dialled", address)
		return nil, io.EOF
	}}))
	keyed(t.Context(), via, "http:///t", "a")
}

func TestAPipelineBoundsEachAnswerByItself(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reply := "WAITWAIT" + strings.Repeat(interim, 6) + "HTTP/1.1 200 OK\nContent-Length: 100000\n\n" + strings.Repeat("a", 100_000)
		purge := Request(t.Context(), "PURGE", "http://east.test", "/a", nil)
		answers, err := scripted(t, reply, reply).Pipeline(t.Context(), 3*time.Second, []*http.Request{purge, purge})
		if err != nil || len(answers) != 2 {
			t.Errorf("got %d answers, and %v", len(answers), err)
		}
	})
}

func TestInlineConnectionsAreReusedOnlyWhileTheyAreSound(t *testing.T) {
	const ok, failed = "HTTP/1.1 200 OK\nContent-Length: 2\n\n@$", "the connection failed"
	for _, c := range []struct {
		name    string
		replies []string
		// pause is between the two requests, and want has the number of the connection and the body of each.
		pause time.Duration
		want  string
	}{
		{"at once", []string{ok, ok}, 0, "1a 1b"},
		{"after a while", []string{ok, ok}, 30 * time.Second, "1a 1b"},
		{"after too long", []string{ok, ok}, 2 * time.Minute, "1a 2b"},
		{"in chunks, after interim answers", []string{"HTTP/1.1 100 Continue\n\nHTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n2\n@$\n0\n\n", ok}, 0, "1a 1b"},
		{"closed with a word", []string{"HTTP/1.1 200 OK\nConnection: close\nContent-Length: 2\n\n@$", ok}, 0, "1a 2b"},
		{"closed while idle", []string{ok + "WAITCLOSE", ok}, 2 * time.Second, "1a 2b"},
		{"closed as the next request comes", []string{ok, "CLOSE", ok}, 0, "1a 2b"},
		{"a new one that is closed is not tried again", []string{"CLOSE", ok}, 0, failed + " 2b"},
		{"cut short", []string{ok, "HTTP/1.1 200 OK\nContent-Length: 9\n\n@CLOSE"}, 0, "1a " + failed},
		{"two answers to one request", []string{ok + ok, ok}, 0, "1a 2b"},
		{"an answer to no request", []string{ok + "WAIT" + ok, ok}, 2 * time.Second, "1a 2b"},
		{"no answer", []string{"", ok}, 0, "no answer in time 2b"},
		{"a body that stalls", []string{"HTTP/1.1 200 OK\nContent-Length: 9\n\n@", ok}, 0, "no answer in time 2b"},
		{"headers without end", []string{"HTTP/1.1 200 OK\n" + strings.Repeat("A: b\n", 20_000) + "\n", ok}, 0, failed + " 2b"},
		{"interim answers without end", []string{strings.Repeat(interim+"WAIT", 61), ok}, 0, "no answer in time 2b"},
	} {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				via := scripted(t, c.replies...)
				first := keyed(t.Context(), via, "http://east.test", "a")
				time.Sleep(c.pause)
				if got := first + " " + keyed(t.Context(), via, "http://east.test", "b"); got != c.want {
					t.Errorf("got %q, want %q", got, c.want)
				}
			})
		})
	}
}

func TestInlineKeepsHTTP2AndChecksCertificates(t *testing.T) {
	for _, proto := range []string{"HTTP/1.1", "HTTP/2.0"} {
		s := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Proto) }))
		s.EnableHTTP2 = proto == "HTTP/2.0"
		s.StartTLS()
		t.Cleanup(s.Close)
		via := NewInline(NewTransport(Options{TLS: &tls.Config{RootCAs: s.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}}))
		for range 3 {
			if got := keyed(t.Context(), via, s.URL, "a"); got != proto {
				t.Errorf("got %s, want %s", got, proto)
			}
		}
		if inline := len(via.hosts[hostKey{"https", s.Listener.Addr().String()}].idle) > 0; inline == s.EnableHTTP2 {
			t.Errorf("%s was inline: %v", proto, inline)
		}
		via.CloseIdleConnections()
		via.full.TLSClientConfig.ServerName = "other.test"
		if got := keyed(t.Context(), via, s.URL, "a"); got != "its TLS certificate is not trusted" {
			t.Errorf("%s under another name: %s", proto, got)
		}
	}
}

func TestInlineKeepsToTheProxyAndTheGuard(t *testing.T) {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.RequestURI) }))
	t.Cleanup(s.Close)
	proxied := NewTransport(Options{})
	proxied.Proxy = func(*http.Request) (*url.URL, error) { return url.Parse(s.URL) }
	if got := keyed(t.Context(), NewInline(proxied), s.URL+"/t", "a"); got != s.URL+"/t" {
		t.Errorf("a proxy was asked for %q", got)
	}
	_, err := (&Link{Home: NewInline(NewTransport(Options{Guard: &Guard{}})), Direct: true}).Do(Request(t.Context(), http.MethodHead, s.URL, "/", nil))
	if !errors.Is(err, ErrPrivate) {
		t.Errorf("past the guard: %v", err)
	}
}
