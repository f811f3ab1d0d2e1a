package objectlist

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/tcdn/tcdn/internal/text"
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

// follow checks each redirect as it checked the first URL.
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
	req.Header.Set("User-Agent", "tcdn")
	resp, err := e.Transport.RoundTrip(req)
	if errors.Is(err, errPrivate) {
		return d, "", errPrivate
	}
	if err != nil {
		return d, "", passing{errors.New("its server cannot be reached")}
	}
	defer func() { _ = resp.Body.Close() }()
	status := fmt.Errorf("its server answered HTTP %d", resp.StatusCode)
	switch location := resp.Header.Get("Location"); {
	case resp.StatusCode/100 == 3 && location != "":
		return d, resolve(href, location), nil
	case resp.StatusCode >= 500 || resp.StatusCode == http.StatusTooManyRequests:
		return d, "", passing{status}
	case resp.StatusCode != http.StatusOK:
		return d, "", status
	}
	body, err := io.ReadAll(io.LimitReader(resp.Body, e.Limits.Size+1))
	if err != nil {
		return d, "", passing{errors.New("it was cut short")}
	}
	if int64(len(body)) > e.Limits.Size {
		return d, "", &limitError{fmt.Sprintf("%s is larger than %d bytes", href, e.Limits.Size)}
	}
	return document{text.Lines(body), href}, "", nil
}

var errPrivate = errors.New("it is at a private address, from which this CDN does not fetch")

func prefixes(texts ...string) (all []netip.Prefix) {
	for _, t := range texts {
		all = append(all, netip.MustParsePrefix(t))
	}
	return all
}

var (
	// special is not public, though netip does not call it private. The IPv6
	// ranges carry an IPv4 address, which could be any.
	special = prefixes("100.64.0.0/10", "192.0.0.0/24", "198.18.0.0/15", "240.0.0.0/4", "::/96", "64:ff9b::/96", "64:ff9b:1::/48", "2002::/16", "fec0::/10")
	// never is where no list can be: among it, the metadata services of clouds.
	never = prefixes("0.0.0.0/8", "100.100.100.200/32", "fd00:ec2::/32")
)

func reachable(ip netip.Addr, allowPrivate bool) bool {
	ip = ip.Unmap().WithZone("")
	in := func(all []netip.Prefix) bool {
		return slices.ContainsFunc(all, func(p netip.Prefix) bool { return p.Contains(ip) })
	}
	if in(never) || !ip.IsGlobalUnicast() && !ip.IsLoopback() {
		return false
	}
	return allowPrivate || !ip.IsLoopback() && !ip.IsPrivate() && !in(special)
}

// Guard returns a net.Dialer.Control. It sees the address that is really
// dialled, so no answer from DNS can lead round it.
func Guard(allowPrivate bool) func(network, address string, c syscall.RawConn) error {
	return func(_, address string, _ syscall.RawConn) error {
		if addr, err := netip.ParseAddrPort(address); err != nil || !reachable(addr.Addr(), allowPrivate) {
			return errPrivate
		}
		return nil
	}
}
