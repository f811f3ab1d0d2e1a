package objectlist

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	maxRedirects = 5
	tries        = 3
	retryPause   = 500 * time.Millisecond
)

type fetched struct {
	body []byte
	// location is where it was found in the end, and redirects are the URLs that it was led to, that one among them.
	location  string
	redirects []string
}

// passing is a failure that another try may not meet.
type passing struct{ error }

// foreignRedirect is one that is not followed, since it leads to what is not the upstream's.
type foreignRedirect struct{ to rewrite.URL }

func (foreignRedirect) Error() string { return "it redirects to another's content" }

func (w *walk) fetch(href string) (f fetched, err error) {
	for try := 1; ; try++ {
		f, err = w.fetchOnce(href)
		if _, again := errors.AsType[passing](err); !again || try == tries {
			return f, err
		}
		select {
		case <-w.ctx.Done():
			return f, err
		case <-time.After(time.Duration(try) * retryPause):
		}
	}
}

// fetchOnce resolves each redirect as a player would, and checks it as it checked the first URL.
func (w *walk) fetchOnce(href string) (f fetched, err error) {
	for f.location = href; len(f.redirects) <= maxRedirects; {
		var next string
		f.body, next, err = w.get(f.location)
		if next == "" {
			return f, err
		}
		u, err := rewrite.ParseURL(next)
		if err != nil {
			return f, fmt.Errorf("it redirects to what cannot be fetched: %w", err)
		}
		if !w.owns.Has(u) {
			return f, foreignRedirect{u}
		}
		f.location, f.redirects = next, append(f.redirects, next)
	}
	return f, fmt.Errorf("it redirects more than %d times", maxRedirects)
}

func (w *walk) request(href string) (*http.Request, error) {
	scheme, authority, path, query := split(href)
	// net/url keeps a path's encoding only if it has none of these.
	to := cmp.Or(w.Origin, scheme+authority) + escape(path+query, playersEncode+`|^\`)
	req, err := http.NewRequestWithContext(w.ctx, http.MethodGet, to, http.NoBody)
	if err != nil {
		return nil, errors.New("its URL cannot be requested")
	}
	req.Host = strings.TrimPrefix(authority, "//")
	if w.Origin != "" || w.trusts(href) {
		maps.Copy(req.Header, w.Header)
		req.Host = cmp.Or(w.Header.Get("Host"), req.Host)
	}
	return req, nil
}

// anywhere is a URL that an upstream owns only if it owns everything.
var anywhere, _ = rewrite.ParseURL("http://any.invalid/")

// trusts reports whether one of the upstream's URLs gets its headers. A manifest must not lead them
// off TLS, nor, for an upstream that owns every host, to any other than that of the trigger's list.
func (w *walk) trusts(href string) bool {
	root, here := exchange.Origin(w.root), exchange.Origin(href)
	return here == root || !w.owns.Has(anywhere) && (strings.HasPrefix(here, "https:") || strings.HasPrefix(root, "http:"))
}

// published returns where a redirect leads, under the list's own host if it names the Origin.
func (w *walk) published(href, location string) string {
	next := resolve(href, location)
	if w.Origin == "" {
		return next
	}
	_, _, root, _ := split(w.Origin)
	scheme, authority, _, _ := split(href)
	_, _, path, query := split(next)
	isOrigins := exchange.Origin(next) == exchange.Origin(w.Origin) || strings.HasPrefix(location, "/") && !strings.HasPrefix(location, "//")
	if rest, ok := strings.CutPrefix(path, root+"/"); ok && isOrigins {
		return scheme + authority + "/" + rest + query
	}
	return next
}

func (w *walk) get(href string) (body []byte, next string, err error) {
	req, err := w.request(href)
	if err != nil {
		return nil, "", err
	}
	grow := func(bytes int) { w.allowed.grow(w.ctx, bytes) }
	resp, err := (&exchange.Link{Home: counting{w.Transport, grow}, Direct: true}).DoUpTo(req, w.Limits.Size)
	switch {
	case errors.Is(err, exchange.ErrPrivate) || errors.Is(err, exchange.ErrOffLimits):
		return nil, "", exchange.ErrPrivate
	case errors.Is(err, exchange.ErrCutShort):
		return nil, "", passing{errors.New("it was cut short")}
	case err != nil:
		return nil, "", passing{errors.New("its server cannot be reached")}
	}
	status := fmt.Errorf("its server answered HTTP %d", resp.Status)
	switch location := resp.Header.Get("Location"); {
	case resp.Status/100 == 3 && location != "":
		return nil, w.published(href, location), nil
	case resp.Status >= 500 || resp.Status == http.StatusTooManyRequests:
		return nil, "", passing{status}
	case resp.Status != http.StatusOK:
		return nil, "", status
	case resp.Cut:
		return nil, "", &limitError{fmt.Sprintf("%s is larger than %d bytes", href, w.Limits.Size)}
	}
	return text.Lines(resp.Body), "", nil
}
