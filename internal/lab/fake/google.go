package fake

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// refuseAsGoogle answers, with an error as Google's API design guide has it.
func refuseAsGoogle(x *exchange, code int, status, reason string) {
	older := ""
	if reason != "" { // Compute Engine has these too.
		older = `,"errors":[{"domain":"global","reason":"` + reason + `"}]`
	}
	x.Answer(code, fmt.Sprintf(`{"error":{"code":%d,"message":"see the status","status":%q%s,`+
		`"details":[{"@type":"type.googleapis.com/google.rpc.RequestInfo","requestId":%q}]}}`, code, status, older, RequestID))
}

// googleAdmits answers a request that has the wrong token, lacks a right, or asks which rights it has.
func googleAdmits(x *exchange) bool {
	switch {
	case x.Header.Get("Authorization") != "Bearer "+Secret:
		refuseAsGoogle(x, http.StatusUnauthorized, "UNAUTHENTICATED", "")
	case x.Denied():
		refuseAsGoogle(x, http.StatusForbidden, "PERMISSION_DENIED", "")
	case x.Method == http.MethodPost && strings.HasSuffix(x.URL.Path, "testIamPermissions"):
		asked, _ := decode[struct {
			Permissions []string `json:"permissions,omitempty"`
		}](x)
		asked.Permissions = slices.DeleteFunc(asked.Permissions, func(p string) bool { return x.Denies != "" && strings.Contains(p, x.Denies) })
		x.Answer(http.StatusOK, toJSON(asked))
	default:
		return true
	}
	return false
}

var (
	googlePathForm = lazy.Regexp(`^(/[^?#*]*|(/[^?#*]*)?/\*)$`)
	googleTagForm  = lazy.Regexp("^([A-Za-z0-9!#$%&'*+.^_`|~-]{1,120}|(status|origin|content-type)=.+)$")
)

// googleSelection reads the rule of an invalidation, or refuses it and returns nil. Its members are from the Discovery
// document of Compute Engine (CacheInvalidationRule) and the reference of edgeCacheServices.invalidateCache. The forms of a path
// and a tag are from "Cache invalidation overview" and "Invalidate cached content". name gives what a path is compared with.
func googleSelection(x *exchange, name func(cacheKey) string) func(cacheKey) bool {
	rule, readable := decode[struct {
		Host, Path string
		CacheTags  []string
	}](x)
	tags := rule.CacheTags
	x.Values = tags
	if tags == nil {
		x.Values = []string{rule.Host + rule.Path}
	}
	if !readable || x.TooMany(10) || x.Disliked() || rule.Path != "" && (!isPath(rule.Path) || !googlePathForm().MatchString(rule.Path)) ||
		tags != nil && !allOf(tags, googleTagForm().MatchString) {
		refuseAsGoogle(x, http.StatusBadRequest, "INVALID_ARGUMENT", "")
		return nil
	}
	// What a rule leaves out is not asked of an object, so an empty rule selects all.
	return func(o cacheKey) bool {
		return (rule.Host == "" || rule.Host == o.Host) && (rule.Path == "" || matches(rule.Path, name(o))) &&
			(len(tags) == 0 || slices.Contains(tags, o.Tag()) || slices.Contains(tags, "status=200"))
	}
}
