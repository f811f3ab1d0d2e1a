package fake

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/dropin"
	"github.com/tcdn/tcdn/internal/lazy"
)

// akamai has its routes and bodies from the OpenAPI file of Fast Purge (akamai/akamai-apis, apis/ccu/v3). Its rates
// and the characters of a tag are from Akamai's Purge Cache guide, and its signature from the EdgeGrid specification.
var akamai = api{Keys: "client-token: CT, access-token: AT, client-secret: " + Secret, Serve: serveAkamai, Key: schemeless}

// akamaiCode is the CP code of all that the fake holds.
const akamaiCode = 1234

var (
	fastPurge     = lazy.Regexp(`^POST /ccu/v3/(delete|invalidate)/(url|tag|cpcode)/production$`)
	akamaiTagForm = lazy.Regexp("^[A-Za-z0-9!#$%&'+./^_`|~-]{1,128}$")
)

func refuseAsAkamai(x *exchange, status int, title, detail string) {
	x.Answer(status, fmt.Sprintf(`{"httpStatus":%d,"title":%q,"detail":%s,"supportId":%q}`, status, title, toJSON(detail), RequestID))
}

func serveAkamai(x *exchange) {
	switch route := fastPurge().FindStringSubmatch(x.Method + " " + x.RequestURI); {
	case !x.IsSigned(dropin.EdgeGridSignature, "CT") || !strings.Contains(x.Header.Get("Authorization"), ";access_token=AT;"):
		x.Answer(http.StatusUnauthorized, `{"status":401,"title":"Not authorized","detail":"The signature does not match","requestId":"`+RequestID+`"}`)
	case x.Has("wrong clock"):
		x.Answer(http.StatusBadRequest, `{"status":400,"title":"Bad request","detail":"Invalid timestamp"}`)
	case x.Is(http.MethodPost, "/ccu/v3/rate-limit-status/url"):
		x.Answer(http.StatusCreated, `{"httpStatus":201,"detail":"within the limits"}`)
	case route == nil:
		refuseAsAkamai(x, http.StatusNotFound, "not found", x.RequestURI)
	default:
		purgeAkamai(x, route[1] == "invalidate", route[2])
	}
}

func purgeAkamai(x *exchange, soft bool, by string) {
	asked, wellFormed := decode[struct{ Objects []string }](x)
	x.Values = asked.Objects
	selects, allowed := x.Named("", x.Values...), func() bool { return x.Allows(by, len(x.Values), 200, time.Second, 10_000) }
	switch by {
	case "url":
		wellFormed = wellFormed && allOf(x.Values, isURL)
	case "tag":
		wellFormed = wellFormed && allOf(x.Values, akamaiTagForm().MatchString)
		selects = func(o cacheKey) bool { return slices.Contains(x.Values, o.Tag()) }
		allowed = func() bool { return x.Allows(by, len(x.Values), 500, time.Minute, 5000) }
	default:
		codes, ok := decode[struct{ Objects []int }](x)
		wellFormed, x.Values = ok && len(codes.Objects) > 0, strings.Fields(strings.Trim(fmt.Sprint(codes.Objects), "[]"))
		selects = func(cacheKey) bool { return slices.Contains(codes.Objects, akamaiCode) }
		allowed = func() bool { return x.Allows(by, len(x.Values), 30, time.Minute, 300) }
	}
	switch quoted := strings.Join(x.Values, " "); {
	case len(x.Body) > 50_000 || x.TooMany(len(x.Values)):
		refuseAsAkamai(x, http.StatusRequestEntityTooLarge, "request entity too large", "")
	case !wellFormed || x.Disliked() && by != "url":
		refuseAsAkamai(x, http.StatusBadRequest, "bad request", "invalid "+quoted)
	case x.Disliked():
		refuseAsAkamai(x, http.StatusForbidden, "unauthorized arl", quoted)
	case !x.Allows("requests", 1, 50, time.Second, 100) || !allowed():
		refuseAsAkamai(x, http.StatusTooManyRequests, "rate limit exceeded", "")
	default:
		x.Evict(soft, selects)
		x.Answer(http.StatusCreated, `{"httpStatus":201,"detail":"accepted","estimatedSeconds":5,"purgeId":"p1","supportId":"`+RequestID+`"}`)
	}
}
