package objectlist

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
)

const (
	maxRedirects = 5
	tries        = 3
	retryPause   = 500 * time.Millisecond
)

type document struct {
	body []byte
	// location is where it was found in the end.
	location string
}

// passing is a failure that another try may not meet.
type passing struct{ error }

func (e *expansion) fetch(ctx context.Context, href string) (d document, err error) {
	for try := 1; ; try++ {
		d, err = e.follow(ctx, href)
		if _, again := errors.AsType[passing](err); !again || try == tries {
			return d, err
		}
		select {
		case <-ctx.Done():
			return d, err
		case <-time.After(time.Duration(try) * retryPause):
		}
	}
}

// follow resolves each redirect as a player would, and checks it as it checked the first URL.
func (e *expansion) follow(ctx context.Context, href string) (document, error) {
	for range maxRedirects + 1 {
		d, next, err := e.get(ctx, href)
		if next == "" {
			return d, err
		}
		if _, err := e.check(next); err != nil {
			return d, fmt.Errorf("it redirects, and %w", err)
		}
		href = next
	}
	return document{}, fmt.Errorf("it redirects more than %d times", maxRedirects)
}

func (e *expansion) get(ctx context.Context, href string) (d document, next string, err error) {
	// net/url keeps a path's encoding only if it has none of these.
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, escape(href, playersEncode+`|^\`), http.NoBody)
	if err != nil {
		return d, "", errors.New("its URL cannot be requested")
	}
	resp, err := (&exchange.Link{Home: counting{e.Transport, e.grow}, Direct: true}).DoUpTo(req, e.Limits.Size)
	switch {
	case errors.Is(err, exchange.ErrPrivate) || errors.Is(err, exchange.ErrOffLimits):
		return d, "", exchange.ErrPrivate
	case errors.Is(err, exchange.ErrCutShort):
		return d, "", passing{errors.New("it was cut short")}
	case err != nil:
		return d, "", passing{errors.New("its server cannot be reached")}
	}
	status := fmt.Errorf("its server answered HTTP %d", resp.Status)
	switch location := resp.Header.Get("Location"); {
	case resp.Status/100 == 3 && location != "":
		return d, resolve(href, location), nil
	case resp.Status >= 500 || resp.Status == http.StatusTooManyRequests:
		return d, "", passing{status}
	case resp.Status != http.StatusOK:
		return d, "", status
	case resp.Cut:
		return d, "", &limitError{fmt.Sprintf("%s is larger than %d bytes", href, e.Limits.Size)}
	}
	return document{text.Lines(resp.Body), href}, "", nil
}
