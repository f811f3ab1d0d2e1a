package fake

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/cache"
)

func signedAsWebhook(x *exchange) bool {
	key, _ := base64.StdEncoding.DecodeString(Secret) // It is a constant.
	id, stamp := x.Header.Get("Webhook-Id"), x.Header.Get("Webhook-Timestamp")
	at, err := strconv.ParseInt(stamp, 10, 64)
	mac := hmac.New(sha256.New, key)
	mac.Write([]byte(id + "." + stamp + "." + string(x.Body)))
	want := "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	return err == nil && id != "" && time.Since(time.Unix(at, 0)).Abs() <= 5*time.Minute && x.Header.Get("Webhook-Signature") == want
}

// webhook checks the signature as the Standard Webhooks specification says.
var webhook = api{Keys: "regex-on: url, secret: " + Secret, Serve: serveWebhook}

func serveWebhook(x *exchange) {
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
			selects := cache.Selector(s)
			x.Evict(false, func(o cacheKey) bool { return selects("https://"+o.Host+o.Rest, o.Tag()) })
		}
		x.Answer(http.StatusNoContent, "")
	}
}
