package fake

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// bunny has its routes and members from Bunny's OpenAPI file (BunnyWay/documentation, api-reference/core). Its rates,
// and what makes a URL a prefix, are from "Purge Cache" there. What exactPath does not do is from the reference of "Purge URL".
// What a zone's settings defeat is from "Perma-Cache" and "Vary Cache". That a purge is not made into a key is a cautious guess.
var bunny = api{
	Keys: "zone: 7, token: " + Secret, Serve: serveBunny, RequestIDHeader: "Cdn-Requestid",
	Key: func(o cacheKey, _ http.Header, q Quirks) cacheKey {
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

func refuseAsBunny(x *exchange, status int, key string) {
	x.Answer(status, `{"ErrorKey":"`+key+`","Field":"","Message":"see the key"}`)
}

func serveBunny(x *exchange) {
	switch query := x.URL.Query(); {
	case x.Header.Get("AccessKey") != Secret || x.Denied():
		refuseAsBunny(x, http.StatusUnauthorized, "unauthorized")
	case x.Is(http.MethodGet, "/pullzone/7"):
		storage := map[bool]int{true: 9}[x.Has("PermaCache")]
		parameters := map[bool][]string{true: {"v"}}[x.Has("QueryStringVaryParameters")]
		x.Answer(http.StatusOK, fmt.Sprintf(`{"Id":7,"Name":"seven","Hostnames":%s,"IgnoreQueryStrings":%t,"QueryStringVaryParameters":%s,"PermaCacheStorageZoneId":%d,`+
			`"EnableHostnameVary":%t,"EnableCountryCodeVary":%t,"EnableCountryStateCodeVary":%t}`,
			jsonArray(append(x.Domains, "seven.b-cdn.net"), `{"Value":$}`), x.Has("IgnoreQueryStrings"), toJSON(parameters), storage,
			!x.Has("no EnableHostnameVary"), x.Has("EnableCountryCodeVary"), x.Has("EnableCountryStateCodeVary")))
	case x.Method == http.MethodPost && x.URL.Path == "/purge":
		purgeBunnyURL(x, query.Get("url"), query.Get("exactPath") == "true" && !x.Has("IgnoreQueryStrings"))
	case x.Is(http.MethodPost, "/pullzone/7/purgeCache"):
		asked, readable := decode[struct{ CacheTag string }](x)
		x.Values = []string{cmp.Or(asked.CacheTag, "all")}
		purgeBunny(x, readable, asked.CacheTag == "", http.StatusNoContent, func(o cacheKey) bool {
			return asked.CacheTag == "" || !x.Has("PermaCache") && !variesByPlace(x) && matches(asked.CacheTag, o.Tag())
		})
	default:
		refuseAsBunny(x, http.StatusNotFound, "pullZone.not_found")
	}
}

func variesByPlace(x *exchange) bool {
	return x.Has("EnableCountryCodeVary") || x.Has("EnableCountryStateCodeVary")
}

func purgeBunnyURL(x *exchange, asked string, exactPath bool) {
	x.Values = []string{asked}
	start, _, wild := strings.Cut(asked, "*")
	named := x.Key(start, nil)
	if !wild && (exactPath || !strings.HasSuffix(named.Path(), "/")) {
		purgeBunny(x, isURL(asked), false, http.StatusOK, func(o cacheKey) bool { return !variesByPlace(x) && o == named && strings.HasSuffix(asked, o.Rest) })
		return
	}
	purgeBunny(x, isURL(asked), true, http.StatusOK, func(o cacheKey) bool {
		return !variesByPlace(x) && !x.Has("PermaCache") && o.Host == named.Host && strings.HasPrefix(o.Rest, named.Path())
	})
}

func purgeBunny(x *exchange, wellFormed, prefix bool, status int, selects func(cacheKey) bool) {
	switch {
	case !wellFormed || x.Disliked():
		refuseAsBunny(x, http.StatusBadRequest, "purge.invalid")
	case prefix && !x.Allows("prefix", 1, 30, time.Minute, 20), !prefix && !x.Allows("exact", 1, 5, time.Second, 120):
		refuseAsBunny(x, http.StatusTooManyRequests, "rate_limit_exceeded")
	default:
		x.Evict(false, selects)
		x.Answer(status, "")
	}
}
