package cdni

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Client speaks to one CI/T server. It is safe for concurrent use.
type Client struct {
	// Root is the URL of the v1 collection or the v2 index.
	Root    string
	Dialect Dialect
	// Token is sent as a bearer token, to Root's origin only.
	Token string
	// Transport carries requests to Root's origin, and may present a client
	// certificate. Elsewhere carries those to any other origin that the server
	// points to. Either is http.DefaultTransport if nil.
	Transport, Elsewhere http.RoundTripper
	// MaxAnswer bounds the bytes that are kept of one answer. Zero means 64 MiB. Get reads a larger
	// status again, without the trigger that it quotes.
	MaxAnswer int64
}

// Options are the optional parts of a request.
type Options struct {
	// Key is the Idempotency-Key of a Create.
	Key string
	// ETag makes a read conditional.
	ETag string
	// Wait asks the server to hold its answer until there is news (RFC 7240).
	Wait time.Duration
	// Loop is the CDN-Loop header (RFC 8586) of a Create.
	Loop string
}

func (o Options) header() http.Header {
	h, values := make(http.Header, 8), &[...]string{o.Key, o.ETag, "", o.Loop}
	if o.Wait >= time.Second {
		values[2] = "wait=" + strconv.Itoa(int(o.Wait/time.Second))
	}
	for i, name := range [...]string{"Idempotency-Key", "If-None-Match", "Prefer", "Cdn-Loop"} {
		if values[i] != "" {
			h[name] = values[i : i+1 : i+1]
		}
	}
	return h
}

// Answer is what a server said about one trigger.
type Answer struct {
	// Location is the trigger's absolute URL, if the server gave one.
	Location string
	ETag     string
	// Status is nil if it has not changed, or if the server did not give it.
	Status *Status
	// Waits is set if the server honours Options.Wait.
	Waits bool
	// Header and Body are the answer as it came.
	Header http.Header
	Body   Raw
}

// Create sends a trigger.
func (c *Client) Create(ctx context.Context, t *Trigger, o Options) (Answer, error) {
	body, err := c.Dialect.EncodeTrigger(t)
	if err != nil {
		return Answer{}, err
	}
	return c.CreateEncoded(ctx, body, o)
}

// CreateEncoded is Create for a trigger that the client's dialect has encoded already.
func (c *Client) CreateEncoded(ctx context.Context, body []byte, o Options) (Answer, error) {
	r, err := c.exchange(ctx, http.MethodPost, c.Root, o.header(), body)
	if r == nil {
		return Answer{}, err
	}
	a, unread := c.answer(r)
	// The server has accepted it. To post it again would bring the same answer again.
	err = cmp.Or(err, unread)
	if r.Cut {
		err = nil
	}
	if location := r.Header.Get("Location"); location != "" {
		if u, bad := r.URL.Parse(location); bad == nil && (u.Scheme == "http" || u.Scheme == "https") {
			// The body is only a SHOULD, and the resource can be asked.
			a.Location = u.String()
			return a, nil
		}
	}
	return a, err
}

// Get reads a trigger's status.
func (c *Client) Get(ctx context.Context, location string, o Options) (Answer, error) {
	r, err := c.exchange(ctx, http.MethodGet, location, o.header(), nil)
	if r != nil && r.Cut {
		r, err = c.abridged(ctx, location)
	}
	if err != nil {
		return Answer{}, err
	}
	a, err := c.answer(r)
	a.Location = location
	if r.Status == http.StatusNotModified {
		a.ETag = o.ETag
		return a, nil
	}
	return a, err
}

// Delete removes a trigger, which also stops it.
func (c *Client) Delete(ctx context.Context, location string) error {
	if r, err := c.exchange(ctx, http.MethodDelete, location, http.Header{}, nil); r == nil {
		return err
	}
	return nil
}

// Read makes a GET or a HEAD of any resource, and returns the answer as it came.
func (c *Client) Read(ctx context.Context, method, location string) (http.Header, Raw, error) {
	r, err := c.exchange(ctx, method, location, http.Header{}, nil)
	if err != nil {
		return nil, nil, err
	}
	return r.Header, r.Body, nil
}

// ErrNotModified is List's answer when the ETag given still holds.
var ErrNotModified = errors.New("not modified")

// pageSize is the preference (RFC 7240) by which a client says that it follows pages. It is OData's, and a server that does not know it ignores it.
const pageSize = "maxpagesize"

// List reads the collection or index at location, and returns its ETag. The URLs in it are made absolute.
// It offers to take pages, so that no answer passes MaxAnswer. If there are several, all are read, and there is no ETag.
func (c *Client) List(ctx context.Context, location string, o Options) (*Collection, string, error) {
	const mostPages = 10_000
	list, r, err := c.page(ctx, location, o)
	switch {
	case errors.Is(err, ErrNotModified):
		return nil, o.ETag, err
	case err != nil:
		return nil, "", err
	case nextOf(r) == "":
		return list, r.Header.Get("ETag"), nil
	}
	pages := []iter.Seq[string]{list.Triggers}
	for seen := map[string]bool{}; nextOf(r) != ""; {
		if seen[nextOf(r)] || len(pages) == mostPages {
			return nil, "", malformed("", "has pages without end")
		}
		seen[nextOf(r)] = true
		var more *Collection
		if more, r, err = c.page(ctx, nextOf(r), Options{}); err != nil {
			return nil, "", err
		}
		pages = append(pages, more.Triggers)
		if more.Triggers == nil {
			list.Views = append(list.Views, more.Views...)
		}
	}
	if list.Triggers != nil {
		var all []string
		for _, page := range slices.Backward(pages) { // The first has the newest.
			if page != nil {
				all = slices.AppendSeq(all, page)
			}
		}
		list.Triggers = slices.Values(all)
	}
	return list, "", nil
}

var nextLink = lazy.Regexp(`<([^>]*)>\s*;\s*rel="?next\b`)

// nextOf returns the URL of the page after one (RFC 8288), or "".
func nextOf(r *exchange.Answer) string {
	if found := nextLink().FindStringSubmatch(strings.Join(r.Header.Values("Link"), ",")); found != nil {
		if u, err := r.URL.Parse(found[1]); err == nil {
			return u.String()
		}
	}
	return ""
}

func (c *Client) page(ctx context.Context, location string, o Options) (*Collection, *exchange.Answer, error) {
	header := o.header()
	header.Add("Prefer", pageSize+"=10000")
	r, err := c.exchange(ctx, http.MethodGet, location, header, nil)
	if err != nil {
		return nil, nil, err
	}
	if r.Status == http.StatusNotModified {
		return nil, nil, ErrNotModified
	}
	list, err := DecodeCollection(r.Body)
	if err != nil {
		return nil, nil, err
	}
	absolute := func(link string) string {
		if u, err := r.URL.Parse(link); err == nil {
			return u.String()
		}
		return link
	}
	for i := range list.Views {
		list.Views[i].URL = absolute(list.Views[i].URL)
	}
	if list.Triggers != nil {
		list.Triggers = slices.Values(slices.Collect(mapped(list.Triggers, absolute).all))
	}
	return list, r, nil
}

func (c *Client) answer(r *exchange.Answer) (Answer, error) {
	a := Answer{Waits: r.Header.Get("Preference-Applied") != "", Header: r.Header, Body: r.Body}
	var err error
	if a.Status, err = c.Dialect.DecodeStatus(r.Body); err == nil {
		a.ETag = r.Header.Get("ETag")
	}
	return a, err
}
