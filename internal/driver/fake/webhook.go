package fake

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

func signedAsWebhook(x *exchange) bool {
	key, _ := base64.StdEncoding.DecodeString(Secret) // It is a constant.
	id, stamp := x.Header.Get("Webhook-Id"), x.Header.Get("Webhook-Timestamp")
	at, err := strconv.ParseInt(stamp, 10, 64)
	want := "v1," + base64.StdEncoding.EncodeToString(mac(key, id+"."+stamp+"."+string(x.body)))
	return err == nil && id != "" && time.Since(time.Unix(at, 0)).Abs() <= 5*time.Minute && x.Header.Get("Webhook-Signature") == want
}

func (c *CDN) webhook(x *exchange) {
	command, err := cdni.V2.DecodeCommand(x.body)
	switch {
	case x.Method != http.MethodPost || !signedAsWebhook(x):
		x.answer(http.StatusUnauthorized, "the signature does not match")
		return
	case strings.Contains(string(x.body), `"action":"probe"`):
		x.answer(http.StatusNoContent, "")
		return
	case err != nil:
		x.answer(http.StatusBadRequest, err.Error())
		return
	}
	t := command.Trigger
	x.values = []string{}
	for _, s := range t.Specs {
		x.values = append(x.values, s.Values...)
	}
	switch {
	case c.quirks.Throttled:
		x.answer(http.StatusTooManyRequests, "")
	case c.dislikes(x.values):
		x.answer(http.StatusOK, `{"success":false}`)
	case t.Action == cdni.Preposition:
		for _, url := range x.values {
			c.objects[c.key(url)] = "HIT"
		}
		x.answer(http.StatusNoContent, "")
	default:
		for _, s := range t.Specs {
			c.evict(false, func(o object) bool { return selects(s, o) })
		}
		x.answer(http.StatusNoContent, "")
	}
}

func selects(s cdni.Spec, o object) bool {
	u, err := rewrite.ParseURL("https://" + o.Host + o.Rest)
	switch {
	case err != nil:
		return false
	case s.Type == cdni.CCIDs:
		return slices.Contains(s.Values, o.tag())
	case s.Type == cdni.Pattern:
		p, err := rewrite.ParsePattern(s.Match)
		return err == nil && p.Matches(u)
	case s.Type == cdni.Regex:
		r, err := rewrite.ParseRegex(s.Match)
		return err == nil && r.Matches(u)
	}
	return slices.ContainsFunc(s.Values, func(v string) bool {
		named, err := rewrite.ParseURL(v)
		return err == nil && named.Key() == u.Key()
	})
}
