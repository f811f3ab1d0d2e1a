package redirection

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/internal/transit/capabilities"
)

// fallBack sends a viewer that no downstream takes back to the upstream, if its metadata has a place for that
// (RFC 8804, section 3). The path and the query stay as they came, with any token, which is the upstream's own.
func (r *Router) fallBack(ctx context.Context, v *visit, refusal *Error) (*Result, *Error) {
	if r.Fallback == nil {
		return nil, refusal
	}
	scheme, host, err := r.Fallback(ctx, v.Name, v.url)
	location := capabilities.HTTPTarget{Scheme: scheme, Host: host}.Location(v.HTTP.URI)
	switch {
	case err != nil:
	case host == "":
		return nil, refusal
	case scheme != "" && scheme != "http" && scheme != "https":
		err = fmt.Errorf("its scheme is %.20q", scheme)
	case v.scheme == "https" && !isHTTPS(location):
		err = errors.New("it would take an HTTPS request to HTTP")
	case hostOf(location) == hostOf(v.HTTP.URI) || strings.EqualFold(host, r.config.Redirect.Host):
		err = errors.New("it leads back to tcdn")
	default:
		return &Result{Response: Response{HTTP: &HTTPAnswer{Status: http.StatusFound, Location: location}}, Declined: refusal}, nil
	}
	refusal.Cause = errors.Join(refusal.Cause, fmt.Errorf("the upstream's fallback target cannot be used: %w", err))
	return nil, refusal
}
