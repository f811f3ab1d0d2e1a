package cdni

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const (
	defaultMaxAnswer = 64 << 20
	maxRedirects     = 5
)

// HTTPError is an answer with a status that is not a success.
type HTTPError struct {
	Status int
	// RetryAfter is the pause that the server asked for, if any.
	RetryAfter time.Duration
	// Detail is the start of the server's explanation, on one line.
	Detail string
}

func (e *HTTPError) Error() string {
	s := strings.TrimSpace("HTTP " + strconv.Itoa(e.Status) + " " + http.StatusText(e.Status))
	if e.Detail != "" {
		s += ": " + e.Detail
	}
	return s
}

type reply struct {
	url    *url.URL
	status int
	header http.Header
	body   []byte
}

// exchange follows redirects itself. net/http would turn a redirected POST
// into a GET, and would present the client certificate to any host.
func (c *Client) exchange(ctx context.Context, method, to string, header http.Header, body []byte) (*reply, error) {
	root, err := url.Parse(c.Root)
	if err != nil {
		return nil, err
	}
	target := root
	if to != c.Root {
		if target, err = root.Parse(to); err != nil {
			return nil, err
		}
	}
	header.Set("Accept", "application/cdni, application/json;q=0.9, */*;q=0.1")
	header.Set("User-Agent", "tcdn")
	if body != nil {
		header.Set("Content-Type", c.Dialect.MediaTypes().Command)
	}
	for range maxRedirects + 1 {
		if root.Scheme == "https" && target.Scheme != "https" {
			return nil, malformed("a link", "leads from HTTPS to a URL without TLS")
		}
		r, err := c.roundTrip(ctx, method, target, sameOrigin(root, target), header, body)
		if err != nil {
			return nil, err
		}
		switch next := r.header.Get("Location"); {
		case r.status/100 == 2 || r.status == http.StatusNotModified && method == http.MethodGet:
			return r, nil
		case r.status == http.StatusSeeOther && method != http.MethodGet && next != "":
			return r, nil // The work is done, and Location names its result.
		case r.status/100 != 3 || next == "":
			return nil, &HTTPError{r.status, retryAfter(r.header.Get("Retry-After")), c.detail(r.body)}
		default:
			if target, err = target.Parse(next); err != nil {
				return nil, malformed("Location", "is not a URL")
			}
			header = header.Clone()
		}
	}
	return nil, malformed("Location", fmt.Sprintf("redirects more than %d times", maxRedirects))
}

func (c *Client) roundTrip(ctx context.Context, method string, to *url.URL, home bool, header http.Header, body []byte) (*reply, error) {
	req, err := http.NewRequestWithContext(ctx, method, to.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = header
	header.Del("Authorization")
	transport := c.Elsewhere
	if home {
		transport = c.Transport
		if c.Token != "" {
			header.Set("Authorization", "Bearer "+c.Token)
		}
	}
	if transport == nil {
		transport = http.DefaultTransport
	}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer func() { _ = resp.Body.Close() }()
	limit := cmp.Or(c.MaxAnswer, defaultMaxAnswer)
	text := bytes.NewBuffer(make([]byte, 0, min(max(resp.ContentLength, 0), 1<<20)+bytes.MinRead))
	if _, err := text.ReadFrom(io.LimitReader(resp.Body, limit+1)); err != nil {
		return nil, err
	}
	if int64(text.Len()) > limit {
		return nil, malformed("", fmt.Sprintf("is larger than %d bytes", limit))
	}
	return &reply{to, resp.StatusCode, resp.Header, bytes.TrimPrefix(text.Bytes(), []byte("\ufeff"))}, nil
}

func sameOrigin(a, b *url.URL) bool {
	port := func(u *url.URL) string {
		if u.Scheme == "https" {
			return cmp.Or(u.Port(), "443")
		}
		return cmp.Or(u.Port(), "80")
	}
	return a == b || a.Scheme == b.Scheme && strings.EqualFold(a.Hostname(), b.Hostname()) && port(a) == port(b)
}

func retryAfter(value string) time.Duration {
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(value); err == nil {
		return max(time.Until(at), 0)
	}
	return 0
}

// detail takes the explanation from an error's body. Some servers repeat the
// request's headers there, so the token is struck out.
func (c *Client) detail(body []byte) string {
	text := string(body)
	for name, value := range members(body) {
		if value.Kind() == '"' && (name == "detail" || name == "message" || name == "description") {
			text = lenient[string](value)
		}
	}
	if c.Token != "" {
		text = strings.ReplaceAll(text, c.Token, "[token]")
	}
	const most = 300
	if len(text) > most {
		text = text[:most] + "..."
	}
	return strings.Join(strings.Fields(strings.ToValidUTF8(text, "")), " ")
}
