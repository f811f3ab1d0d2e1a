package exchange

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"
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

// Fault is an error whose text has no address or secret in it.
type Fault string

func (f Fault) Error() string { return string(f) }

// NoCredential says why a request was not made: tcdn could get no token for it. Its text has no address or secret in it.
type NoCredential string

func (n NoCredential) Error() string { return string(n) }

// Refusal returns an answer as an error, with the server's own words.
func (l *Link) Refusal(a *Answer, detail string) *HTTPError {
	for _, secret := range l.Secrets {
		if secret != "" {
			detail = strings.ReplaceAll(detail, secret, "[secret]")
		}
	}
	return &HTTPError{a.Status, RetryAfter(a.Header), fmt.Sprintf("%.200s", strings.Join(strings.Fields(detail), " "))}
}

// RetryAfter returns the pause that an answer asks for, in either form of RFC 9110, section 10.2.3.
func RetryAfter(h http.Header) time.Duration {
	value := h.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(value); err == nil {
		return max(time.Until(at), 0)
	}
	return 0
}

// Cause returns what went wrong with a request, as a peer may be told it.
func Cause(err error) error {
	if f, ok := errors.AsType[Fault](err); ok {
		return f
	}
	if e, ok := errors.AsType[*HTTPError](err); ok {
		return e
	}
	if n, ok := errors.AsType[NoCredential](err); ok {
		return n
	}
	return Fault(transportCause(err))
}

// transportCause names the kind of failure, and not the address.
func transportCause(err error) string {
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	_, unresolved := errors.AsType[*net.DNSError](err)
	network, _ := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, context.DeadlineExceeded) || network != nil && network.Timeout():
		return "no answer in time"
	case errors.Is(err, syscall.ECONNREFUSED):
		return "connection refused"
	case unverified:
		return "its TLS certificate is not trusted"
	case unresolved:
		return "its name does not resolve"
	case strings.Contains(err.Error(), "tls: "):
		return "the TLS handshake failed"
	}
	return "the connection failed"
}
