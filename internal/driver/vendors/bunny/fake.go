package bunny

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/driver/fake"
)

// standIn has its routes and members from Bunny's OpenAPI file (BunnyWay/documentation, api-reference/core). Its rates,
// and what makes a URL a prefix, are from "Purge Cache" there. What exactPath does not do is from the reference of "Purge URL".
// What a zone's settings defeat is from "Perma-Cache" and "Vary Cache". That a purge is not made into a key is a cautious guess.
var standIn = fake.API{
	Keys: "zone: 7, token: " + fake.Secret, Serve: serveFake, RequestIDHeader: "Cdn-Requestid",
	Key: func(o fake.Object, _ http.Header, q fake.Quirks) fake.Object {
		o.Scheme = ""
		if q.Has("IgnoreQueryStrings") {
			o.Rest = o.Path()
		} else if q.Has("QueryStringVaryParameters") {
			o.Rest = o.Keeping(func(name string) bool { return name == "v" })
		}
		if q.Has("no EnableHostnameVary") {
			o.Host = ""
		}
		return o
	},
}

func refuse(x *fake.Exchange, status int, key string) {
	x.Answer(status, `{"ErrorKey":"`+key+`","Field":"","Message":"see the key"}`)
}

func serveFake(x *fake.Exchange) {
	switch query := x.URL.Query(); {
	case x.Header.Get("AccessKey") != fake.Secret || x.Denied():
		refuse(x, http.StatusUnauthorized, "unauthorized")
	case x.Is(http.MethodGet, "/pullzone/7"):
		storage := map[bool]int{true: 9}[x.Has("PermaCache")]
		parameters := map[bool][]string{true: {"v"}}[x.Has("QueryStringVaryParameters")]
		x.Answer(http.StatusOK, fmt.Sprintf(`{"Id":7,"Name":"seven","Hostnames":%s,"IgnoreQueryStrings":%t,"QueryStringVaryParameters":%s,"PermaCacheStorageZoneId":%d,`+
			`"EnableHostnameVary":%t,"EnableCountryCodeVary":%t,"EnableCountryStateCodeVary":%t}`,
			fake.Each(append(x.Domains, "seven.b-cdn.net"), `{"Value":$}`), x.Has("IgnoreQueryStrings"), fake.JSON(parameters), storage,
			!x.Has("no EnableHostnameVary"), x.Has("EnableCountryCodeVary"), x.Has("EnableCountryStateCodeVary")))
	case x.Method == http.MethodPost && x.URL.Path == "/purge":
		purgeURL(x, query.Get("url"), query.Get("exactPath") == "true" && !x.Has("IgnoreQueryStrings"))
	case x.Is(http.MethodPost, "/pullzone/7/purgeCache"):
		asked, readable := fake.Decode[struct{ CacheTag string }](x)
		x.Values = []string{cmp.Or(asked.CacheTag, "all")}
		purgeFake(x, readable, asked.CacheTag == "", http.StatusNoContent, func(o fake.Object) bool {
			return asked.CacheTag == "" || !x.Has("PermaCache") && !variesByPlace(x) && fake.Matches(asked.CacheTag, o.Tag())
		})
	default:
		refuse(x, http.StatusNotFound, "pullZone.not_found")
	}
}

func variesByPlace(x *fake.Exchange) bool {
	return x.Has("EnableCountryCodeVary") || x.Has("EnableCountryStateCodeVary")
}

func purgeURL(x *fake.Exchange, asked string, exactPath bool) {
	x.Values = []string{asked}
	start, _, wild := strings.Cut(asked, "*")
	named := x.Key(start, nil)
	if !wild && (exactPath || !strings.HasSuffix(named.Path(), "/")) {
		purgeFake(x, fake.IsURL(asked), false, http.StatusOK, func(o fake.Object) bool { return !variesByPlace(x) && o == named && strings.HasSuffix(asked, o.Rest) })
		return
	}
	purgeFake(x, fake.IsURL(asked), true, http.StatusOK, func(o fake.Object) bool {
		return !variesByPlace(x) && !x.Has("PermaCache") && o.Host == named.Host && strings.HasPrefix(o.Rest, named.Path())
	})
}

func purgeFake(x *fake.Exchange, wellFormed, prefix bool, status int, selects func(fake.Object) bool) {
	switch {
	case !wellFormed || x.Disliked():
		refuse(x, http.StatusBadRequest, "purge.invalid")
	case prefix && !x.Allows("prefix", 1, 30, time.Minute, 20), !prefix && !x.Allows("exact", 1, 5, time.Second, 120):
		refuse(x, http.StatusTooManyRequests, "rate_limit_exceeded")
	default:
		x.Evict(false, selects)
		x.Answer(status, "")
	}
}
