package fake

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// gcore has its routes, members, rates and traps from Gcore's Go SDK (G-Core/gcore-go, cdn), which is made from its OpenAPI file.
// What each option does to a purge is from its guides "Modify cache key" and "Purge".
var gcore = api{
	Keys: "resource: 7, token: " + Secret, Serve: serveGcore, RequestIDHeader: "X-Request-Id",
	Key: func(o cacheKey, h http.Header, q Quirks) cacheKey {
		key := cacheKey{Rest: o.Rest}
		switch {
		case q.Has("ignoreQueryString"), q.Has("proxy_cache_key"):
			key.Rest = o.Path()
		case q.Has("query_params_blacklist"):
			key.Rest = o.Keeping(func(name string) bool { return name != "utm" })
		case q.Has("query_params_whitelist"):
			key.Rest = o.Keeping(func(name string) bool { return name == "v" })
		}
		if q.Has("slice") || q.Has("vary") {
			key.Variant = h.Get("Range") + h.Get("Accept-Encoding")
		}
		return key
	},
}

func refuseAsGcore(x *exchange, status int, message string) {
	x.Answer(status, `{"message":"`+message+`"}`)
}

func serveGcore(x *exchange) {
	switch {
	case !strings.EqualFold(x.Header.Get("Authorization"), "APIKey "+Secret) || !strings.HasSuffix(x.Header.Get("Authorization"), Secret):
		refuseAsGcore(x, http.StatusUnauthorized, "the token is not valid")
	case x.Denied():
		refuseAsGcore(x, http.StatusForbidden, "no permission")
	case x.Is(http.MethodGet, "/cdn/resources/7"):
		x.Answer(http.StatusOK, fmt.Sprintf(`{"id":7,"cname":%s,"secondaryHostnames":%s,"can_purge_by_urls":%t,"rules":[],"options":{"rewrite":null,`+
			`"slice":{"enabled":true,"value":%t},"ignoreQueryString":{"enabled":true,"value":%t},"proxy_cache_key":{"enabled":%t,"value":"$uri"},`+
			`"query_params_blacklist":{"enabled":%t,"value":["utm"]},"query_params_whitelist":{"enabled":%t,"value":["v"]}}}`,
			toJSON(x.Domains[0]), toJSON(x.Domains[1:]), !x.Has("vary"), x.Has("slice"), x.Has("ignoreQueryString"),
			x.Has("proxy_cache_key"), x.Has("query_params_blacklist"), x.Has("query_params_whitelist")))
	case x.Is(http.MethodGet, "/cdn/clients/me/limits"):
		x.Answer(http.StatusOK, fmt.Sprintf(`{"purge_max_urls_limit":%d,"purge_by_urls_request_limit":"2/m"}`, cmp.Or(x.Batch, 100)))
	case x.Method == http.MethodGet && x.URL.Path == "/cdn/purge_statuses":
		listGcorePurges(x)
	case x.Is(http.MethodPost, "/cdn/resources/7/purge"):
		purgeGcore(x)
	case x.Is(http.MethodPost, "/cdn/resources/7/prefetch"):
		asked, readable := decode[struct{ Paths []string }](x)
		x.Values = asked.Paths
		if gcoreAdmits(x, readable, "prefetch", 100, 1) {
			for _, path := range asked.Paths {
				x.Fetch("https://" + x.Domains[0] + path)
			}
			x.Answer(http.StatusCreated, "")
		}
	default:
		refuseAsGcore(x, http.StatusNotFound, "not found")
	}
}

func gcoreAdmits(x *exchange, readable bool, bucket string, most, perMinute int) bool {
	switch {
	case !readable || x.TooMany(most) || x.Disliked() || !allOf(x.Values, isPath):
		x.Answer(http.StatusBadRequest, `{"errors":{"paths":["invalid"]}}`)
	case !x.Allows(bucket, 1, perMinute, time.Minute, 1):
		refuseAsGcore(x, http.StatusTooManyRequests, "too many requests")
	default:
		return true
	}
	return false
}

func purgeGcore(x *exchange) {
	asked, readable := decode[struct{ URLs, Paths []string }](x)
	member, most, perMinute := "urls", 100, 2
	// A URL is not made into a key: with a query that the key lacks, it finds nothing.
	selects := func(o cacheKey) bool { return o.Variant == "" && slices.Contains(asked.URLs, o.Rest) }
	x.Values = asked.URLs
	if asked.URLs == nil {
		x.Values, member, most, perMinute = asked.Paths, "paths", 10, 1
		if len(asked.Paths) == 0 { // An empty list is all.
			x.Values = []string{"/"}
		}
		patterns := x.Values
		if len(asked.Paths) > 0 && x.Has("proxy_cache_key") {
			patterns = nil
		}
		selects = func(o cacheKey) bool {
			return slices.ContainsFunc(patterns, func(p string) bool {
				path, _, _ := strings.Cut(p, "?")
				return strings.HasPrefix(o.Path(), strings.TrimSuffix(path, "*"))
			})
		}
	}
	if gcoreAdmits(x, readable, member, most, perMinute) {
		j := x.Begin(member, selects)
		j.Values = asked.Paths
		for _, url := range asked.URLs { // The history has them whole.
			j.Values = append(j.Values, "http://"+x.Domains[0]+url)
		}
		x.Answer(http.StatusCreated, "")
	}
}

func listGcorePurges(x *exchange) {
	query, entries := x.URL.Query(), []string{}
	from, _ := time.Parse(time.RFC3339, query.Get("from_created")) // With none, it lists all.
	to, noEnd := time.Parse(time.RFC3339, query.Get("to_created"))
	for _, j := range slices.Backward(x.Jobs()) {
		state := map[bool]string{false: "In progress", true: "Successful"}[j.Done]
		if j.Done && j.Aborted {
			state = "Failed"
		}
		if !j.Created.Before(from) && (noEnd != nil || !j.Created.After(to)) {
			entries = append(entries, fmt.Sprintf(`{"purge_id":%d,"created":%q,"status":%q,"resource":{"id":7},"payload":{%q:%s}}`,
				j.ID+1, j.Created.UTC().Format(time.RFC3339), state, j.Key, jsonArray(j.Values, "$")))
		}
	}
	offset, _ := strconv.Atoi(query.Get("offset")) // With none, it is zero.
	limit, _ := strconv.Atoi(query.Get("limit"))
	page := entries[min(max(offset, 0), len(entries)):]
	page = page[:min(len(page), max(limit, 1))]
	x.Answer(http.StatusOK, fmt.Sprintf(`{"count":%d,"next":null,"previous":null,"results":[%s]}`, len(entries), strings.Join(page, ",")))
}
