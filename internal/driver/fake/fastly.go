package fake

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

func (c *CDN) fastly(x *exchange) {
	refuse := func(status int, message string) { x.answer(status, fmt.Sprintf(`{"msg":%q}`, message)) }
	url, byURL := strings.CutPrefix(x.RequestURI, "/purge/")
	keys, readable := decode[struct {
		Keys []string `json:"surrogate_keys"`
	}](x)
	switch {
	case x.Header.Get("Fastly-Key") != Secret:
		refuse(http.StatusUnauthorized, "credentials are missing or invalid")
		return
	case x.is(http.MethodGet, "/tokens/self"):
		x.answer(http.StatusOK, `{"scope":"purge_select purge_all","services":["S1"]}`)
		return
	case x.Method == http.MethodPost && byURL:
		x.values = []string{url}
	case x.is(http.MethodPost, "/service/S1/purge") && readable:
		x.values = keys.Keys
	case x.is(http.MethodPost, "/service/S1/purge_all"):
		x.values = []string{"all"}
	default:
		refuse(http.StatusNotFound, "record not found")
		return
	}
	switch soft := x.Header.Get("Fastly-Soft-Purge") == "1"; {
	case c.tooMany(x.values, 256) || c.dislikes(x.values) || !all(x.values, func(v string) bool { return isURL("https://" + v) }):
		refuse(http.StatusBadRequest, "bad request")
	case !c.allows("purges", len(x.values), 100_000, time.Hour, 1000):
		x.w.Header().Set("Fastly-RateLimit-Reset", fmt.Sprint(time.Now().Truncate(time.Hour).Add(time.Hour).Unix()))
		refuse(http.StatusTooManyRequests, "too many requests")
	case byURL:
		c.evictURLs(soft, []string{"https://" + url})
		x.answer(http.StatusOK, `{"status":"ok","id":"1-1"}`)
	case keys.Keys == nil:
		clear(c.objects)
		x.answer(http.StatusOK, `{"status":"ok"}`)
	default:
		c.evict(soft, func(o object) bool { return slices.Contains(keys.Keys, o.tag()) })
		ids := map[string]string{}
		for _, key := range keys.Keys {
			ids[key] = "1-1"
		}
		body, _ := json.Marshal(ids) // Strings always encode.
		x.answer(http.StatusOK, string(body))
	}
}
