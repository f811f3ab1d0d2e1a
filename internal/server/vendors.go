package server

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"github.com/labstack/echo/v4"
	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/format/dropin"
)

// vendorKey is under which a request's context has its *dropin.Vendor, so that an error takes that vendor's form.
const vendorKey = "vendor"

// vendors takes the calls of their clients before any routing, since a URL in a path must not be tidied.
func (s *Server) vendors(next echo.HandlerFunc) echo.HandlerFunc {
	return func(ctx echo.Context) error {
		r, set := ctx.Request(), s.settings.Load()
		target := set.targetBelow(r)
		vendor := dropin.For(r.Method, target, r.Header)
		// An upstream may have content at one of these paths.
		if vendor == nil || set.redirectsOnListen(r) && (set.owned(r.Host) || strings.EqualFold(r.Host, set.Redirect.Host)) {
			return next(ctx)
		}
		ctx.Set(vendorKey, vendor)
		ctx.Response().Header().Set(echo.HeaderCacheControl, "no-store")
		ctx.Response().Header().Set(echo.HeaderXContentTypeOptions, "nosniff")
		c := &call{Context: ctx, server: s, settings: set, root: roots[1]}
		if vendor.Signature != nil {
			return c.signedCall(vendor, target)
		}
		var err error
		if c.upstream, err = set.authenticateBy(r, cmp.Or(vendor.Token(r.Header), tokenOf(r))); err != nil {
			return err
		}
		return c.serve(c.upstream.Name, func(c *call) error {
			body, err := c.receiveTrigger(0)
			if err != nil {
				return err
			}
			return c.vendorsCall(vendor, target, body, r.Header.Get(idempotencyKey))
		})
	}
}

// targetBelow is targetOf without the folder in which another server has mounted the handler.
func (s *settings) targetBelow(r *http.Request) string {
	if s.publicPath != "" && !strings.HasPrefix(r.URL.Path, s.publicPath+"/") {
		return strings.TrimPrefix(targetOf(r), s.publicPath)
	}
	return targetOf(r)
}

// errSignature does not tell whether an upstream has the name.
var errSignature = refuse(http.StatusUnauthorized, "the signature is not that of any upstream CDN; the key's ID must be its name, and the secret its token. "+
	"A proxy in front of tcdn must keep the Host, or be at public-url")

// signedCall has to read the body before it knows the sender. Until then the upstream that is named bears none of the cost.
func (c *call) signedCall(vendor *dropin.Vendor, target string) error {
	r := c.Request()
	signature, err := vendor.Signature(r.Header)
	if err == nil {
		err = signature.CheckAge(time.Now())
	}
	if err != nil {
		return err
	}
	named := c.settings.byName[signature.KeyID]
	if named == nil {
		return errSignature
	}
	body, err := c.server.transfers.Receive(c.Context, "unverified "+named.Name, min(signature.MaxBody, int64(c.settings.Limits.Body)))
	if err != nil {
		return err
	}
	defer body.Reset()
	hash := sha256.New()
	if _, err := io.CopyBuffer(hash, body.Reader(), make([]byte, min(body.Len()+1, budget.Small))); err != nil {
		return err
	}
	signed := dropin.Signed{Method: r.Method, Header: r.Header, Digest: [sha256.Size]byte(hash.Sum(nil)), Size: body.Len()}
	if !c.settings.hasSigned(named, signature, signed, r.Host, target) {
		return errSignature
	}
	if c.upstream, err = c.settings.withCertificate(r, named); err != nil {
		return err
	}
	return c.serve(named.Name, func(c *call) error {
		if err := c.reserveWork(body.Len()); err != nil {
			return err
		}
		data, err := body.Take()
		if err != nil {
			return err
		}
		return c.vendorsCall(vendor, target, data, signature.Key)
	})
}

// hasSigned tries each of an upstream's tokens, and each URL at which the sender may have seen tcdn.
func (s *settings) hasSigned(u *config.Upstream, signature *dropin.Signature, signed dropin.Signed, host, target string) bool {
	for _, base := range [...]string{"https://" + host, s.PublicURL, "http://" + host} {
		signed.URL = base + target
		if base != "" && slices.ContainsFunc(u.Tokens, func(token config.Secret) bool { return signature.Matches(signed, string(token)) }) {
			return true
		}
	}
	return false
}

// vendorsCall serves one whose sender is known. key is its Idempotency-Key, unless the vendor has its own.
func (c *call) vendorsCall(vendor *dropin.Vendor, target string, body []byte, key string) error {
	r, u := c.Request(), c.upstream
	asked, err := vendor.Read(&dropin.Request{
		Method: r.Method, Host: r.Host, Target: target, Header: r.Header, Body: body, Reserve: c.reserveExpansion,
		Tenant: dropin.Tenant{Name: u.Name, Owns: u.Owns, Zones: u.Zones, OnlyHost: u.OnlyHost(), AcceptProcessed: u.AcceptProcessed},
	})
	if err != nil {
		return err
	}
	res, err := c.triggerOf(asked, cmp.Or(asked.Key, key))
	if err != nil {
		return err
	}
	var outcome dropin.Outcome
	if res != nil {
		outcome = dropin.Outcome{ID: res.ID, Key: res.Key, Trigger: res.Trigger, Status: res.Status, Refused: res.Refused, Now: time.Now()}
		link := c.url(c.root) + "/" + res.ID.String()
		c.header().Set("Link", "<"+link+`>; rel="monitor"`)
		if asked.Trigger != nil {
			c.header().Set(echo.HeaderLocation, link)
		}
	}
	answer, err := asked.Answer(outcome)
	if err != nil {
		return err
	}
	if answer.Location != "" {
		c.header().Set(echo.HeaderLocation, c.url(root{path: answer.Location}))
	}
	return c.Blob(answer.Status, answer.ContentType, answer.Body)
}

// triggerOf returns nil for a call that neither makes one nor asks after one.
func (c *call) triggerOf(asked *dropin.Call, key string) (*cascade.Resource, error) {
	switch {
	case asked.Trigger != nil:
		res, err := c.createInTurn(asked.Trigger, key)
		if err != nil {
			return nil, err
		}
		if later := c.waited(res); later != nil {
			return later, nil
		}
		return nil, refuse(http.StatusServiceUnavailable, "the trigger has been stored, and its state cannot be read")
	case asked.Follow != uuid.Nil:
		v, err := c.version(asked.Follow)
		if err != nil {
			return nil, err
		}
		return c.get(asked.Follow, v)
	}
	return nil, nil
}

// reserveExpansion is for a trigger that is larger than its body, which has each path once for all hosts.
func (c *call) reserveExpansion(size int) error {
	if limit := int(c.settings.Limits.Body); size > limit {
		return refuse(http.StatusRequestEntityTooLarge, fmt.Sprintf("its URLs would take more than the limit of %d bytes; send fewer at a time", limit))
	}
	return c.reserveWork(size)
}
