package cdni

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/tcdn/tcdn/internal/exchange"
)

const defaultMaxAnswer = 64 << 20

// HTTPError is an answer with a status that is not a success. It has the Status, the pause
// that the server asked for as RetryAfter, and the start of its explanation as Detail.
type HTTPError = exchange.HTTPError

func (c *Client) request(ctx context.Context, method, to string, header http.Header, body []byte) (*http.Request, error) {
	if to != c.Root {
		target, err := url.Parse(c.Root)
		if err == nil {
			target, err = target.Parse(to)
		}
		if err != nil {
			return nil, err
		}
		to = target.String()
	}
	req, err := exchange.NewRequest(ctx, method, to, to == c.Root, body)
	if err != nil {
		return nil, err
	}
	values := &[...]string{"application/cdni, application/json;q=0.9, */*;q=0.1", c.Dialect.MediaTypes().Command}
	if to != c.Root {
		values[1] = c.Dialect.ChangeType()
	}
	req.Header, header["Accept"] = header, values[:1:1]
	if body != nil {
		header["Content-Type"] = values[1:]
	}
	return req, nil
}

func (c *Client) link() *exchange.Link {
	return &exchange.Link{Origins: []string{c.Root}, Token: c.Token, Home: orDefault(c.Transport), Elsewhere: orDefault(c.Elsewhere)}
}

func (c *Client) maxAnswer() int64 { return cmp.Or(c.MaxAnswer, defaultMaxAnswer) }

func (c *Client) tooLarge() error {
	return malformed("", fmt.Sprintf("is larger than %d bytes", c.maxAnswer()))
}

// exchange returns an error for any answer but a success. If only the body of a success could
// not be read, it returns the answer too, without that.
func (c *Client) exchange(ctx context.Context, method, to string, header http.Header, body []byte) (*exchange.Answer, error) {
	req, err := c.request(ctx, method, to, header, body)
	if err != nil {
		return nil, err
	}
	a, err := c.link().DoUpTo(req, c.maxAnswer())
	if fault, ok := errors.AsType[exchange.Fault](err); ok {
		return nil, malformed("a link", strings.TrimPrefix(string(fault), "it "))
	}
	if a == nil {
		return nil, err
	}
	if a.Cut {
		a.Body, err = nil, c.tooLarge()
	}
	a.Body = bytes.TrimPrefix(a.Body, []byte("\ufeff"))
	switch {
	case a.Status/100 == 2, a.Status == http.StatusNotModified && method == http.MethodGet, a.Status == http.StatusSeeOther && a.Header.Get("Location") != "":
		return a, err
	}
	refusal := &HTTPError{Status: a.Status, RetryAfter: exchange.RetryAfter(a.Header)}
	if method == http.MethodPost && to == c.Root {
		if said := firstError(a.Body); isDescription(said) {
			e := readError(said)
			refusal.Detail = c.detail(said)
			return nil, &RejectionError{refusal, e.Code, e.CDN}
		}
	}
	refusal.Detail = c.detail(a.Body)
	return nil, refusal
}

func orDefault(t http.RoundTripper) http.RoundTripper {
	if t == nil {
		return http.DefaultTransport
	}
	return t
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
