package fake

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"
)

var (
	edgeGrid  = regexp.MustCompile(`^(EG1-HMAC-SHA256 client_token=CT;access_token=AT;timestamp=([^;]+);nonce=[^;]+;)signature=(.+)$`)
	fastPurge = regexp.MustCompile(`^POST /ccu/v3/(delete|invalidate)/(url|tag)/production$`)
	akamaiTag = regexp.MustCompile("^[A-Za-z0-9!#$%&'+.^_`|~-]{1,128}$")
)

func signedForAkamai(x *exchange) bool {
	found, encode, digest := edgeGrid.FindStringSubmatch(x.Header.Get("Authorization")), base64.StdEncoding.EncodeToString, ""
	if found == nil {
		return false
	}
	if sum := sha256.Sum256(x.body); len(x.body) > 0 {
		digest = encode(sum[:])
	}
	at, err := time.Parse("20060102T15:04:05-0700", found[2])
	key := encode(mac([]byte(Secret), found[2]))
	signed := strings.Join([]string{x.Method, "http", x.Host, x.RequestURI, "", digest, found[1]}, "\t")
	return err == nil && time.Since(at).Abs() <= 30*time.Second && found[3] == encode(mac([]byte(key), signed))
}

func (c *CDN) akamai(x *exchange) {
	refuse := func(status int, title string) {
		x.answer(status, fmt.Sprintf(`{"httpStatus":%d,"title":%q,"detail":"see the title","supportId":"1"}`, status, title))
	}
	route := fastPurge.FindStringSubmatch(x.Method + " " + x.RequestURI)
	switch {
	case !signedForAkamai(x):
		refuse(http.StatusUnauthorized, "the signature does not match")
		return
	case x.is(http.MethodPost, "/ccu/v3/rate-limit-status/url"):
		x.answer(http.StatusCreated, `{"httpStatus":201,"detail":"within the limits"}`)
		return
	case route == nil:
		refuse(http.StatusNotFound, "not found")
		return
	}
	asked, readable := decode[struct{ Objects []string }](x)
	soft, byURL := route[1] == "invalidate", route[2] == "url"
	switch x.values = asked.Objects; {
	case len(x.body) > 50_000 || c.tooMany(x.values, len(x.values)):
		refuse(http.StatusRequestEntityTooLarge, "request entity too large")
	case !readable || byURL && !all(x.values, isURL) || !byURL && !all(x.values, akamaiTag.MatchString):
		refuse(http.StatusBadRequest, "bad request")
	case c.dislikes(x.values):
		refuse(http.StatusForbidden, "unauthorized arl")
	case !c.allows("requests", 1, 50, time.Second, 100),
		byURL && !c.allows("urls", len(x.values), 200, time.Second, 10_000), !byURL && !c.allows("tags", len(x.values), 500, time.Minute, 5000):
		refuse(http.StatusTooManyRequests, "rate limit exceeded")
	default:
		if byURL {
			c.evictURLs(soft, x.values)
		} else {
			c.evict(soft, func(o object) bool { return slices.Contains(x.values, o.tag()) })
		}
		x.answer(http.StatusCreated, `{"httpStatus":201,"detail":"accepted","estimatedSeconds":5,"purgeId":"p1","supportId":"1"}`)
	}
}
