package webhook

import (
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/fake"
	"github.com/tcdn/tcdn/rewrite"
)

func signedAsWebhook(x *fake.Exchange) bool {
	key, _ := base64.StdEncoding.DecodeString(fake.Secret) // It is a constant.
	id, stamp := x.Header.Get("Webhook-Id"), x.Header.Get("Webhook-Timestamp")
	at, err := strconv.ParseInt(stamp, 10, 64)
	want := "v1," + base64.StdEncoding.EncodeToString(fake.MAC(key, id+"."+stamp+"."+string(x.Body)))
	return err == nil && id != "" && time.Since(time.Unix(at, 0)).Abs() <= 5*time.Minute && x.Header.Get("Webhook-Signature") == want
}

// standIn checks the signature as the Standard Webhooks specification says.
var standIn = fake.API{Keys: "regex-on: url, secret: " + fake.Secret, Serve: serveFake}

func serveFake(x *fake.Exchange) {
	command, err := cdni.V2.DecodeCommand(x.Body)
	switch {
	case x.Method != http.MethodPost || !signedAsWebhook(x):
		x.Answer(http.StatusUnauthorized, "the signature does not match")
		return
	case strings.Contains(string(x.Body), `"action":"probe"`):
		x.Answer(http.StatusNoContent, "")
		return
	case err != nil:
		x.Answer(http.StatusBadRequest, err.Error())
		return
	}
	t := command.Trigger
	x.Values = []string{}
	for _, s := range t.Specs {
		x.Values = append(x.Values, s.Values...)
	}
	switch {
	case x.Throttled:
		x.Answer(http.StatusTooManyRequests, "")
	case x.Disliked():
		x.Answer(http.StatusOK, `{"success":false}`)
	case t.Action == cdni.Preposition:
		for _, url := range x.Values {
			x.Fetch(url)
		}
		x.Answer(http.StatusNoContent, "")
	default:
		for _, s := range t.Specs {
			x.Evict(false, func(o fake.Object) bool { return selects(s, o) })
		}
		x.Answer(http.StatusNoContent, "")
	}
}

func selects(s cdni.Spec, o fake.Object) bool {
	u, err := rewrite.ParseURL("https://" + o.Host + o.Rest)
	switch {
	case err != nil:
		return false
	case s.Type == cdni.CCIDs:
		return slices.Contains(s.Values, o.Tag())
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
