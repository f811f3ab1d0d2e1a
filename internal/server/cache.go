package server

import (
	"net/http"
	"strings"
	"time"

	"github.com/labstack/echo/v4"
)

// pollEvery is how often upstreams are advised to poll.
const pollEvery = time.Second

// validators let a caller ask whether a resource has changed.
type validators struct {
	etag     string
	modified time.Time
	// final is set if it will never change again.
	final bool
}

// write sets the headers. A date has no fractions, so a resource that may
// change again within its second is dated a second early: no later version can
// then pass for the one that the caller has.
func (v validators) write(h http.Header) {
	modified := v.modified
	if !v.final {
		modified = modified.Add(-time.Second)
	}
	h.Set("ETag", v.etag)
	h.Set(echo.HeaderLastModified, modified.UTC().Format(http.TimeFormat))
}

// fresh answers a read with 304, if the caller's copy is current.
func (c *call) fresh(v validators) bool {
	h := c.header()
	v.write(h)
	h.Set(echo.HeaderCacheControl, "private, max-age=1")
	h.Set("Expires", time.Now().Add(pollEvery).UTC().Format(http.TimeFormat))
	h.Set(echo.HeaderVary, "Authorization, Accept, Prefer")
	current := c.holds(v.etag)
	if !c.conditional() {
		since, err := http.ParseTime(c.Request().Header.Get(echo.HeaderIfModifiedSince))
		current = err == nil && v.final && v.modified.Unix() <= since.Unix()
	}
	if current {
		c.Response().WriteHeader(http.StatusNotModified)
	}
	return current
}

func (c *call) conditional() bool { return len(c.Request().Header["If-None-Match"]) > 0 }

// holds reports whether If-None-Match lists etag (RFC 9110, section 13.1.2).
func (c *call) holds(etag string) bool {
	for _, header := range c.Request().Header["If-None-Match"] {
		for tag := range strings.SplitSeq(header, ",") {
			tag = strings.TrimPrefix(strings.TrimSpace(tag), "W/")
			if tag == etag || tag == "*" {
				return true
			}
		}
	}
	return false
}
