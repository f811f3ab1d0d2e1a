package webhook

import (
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
)

func TestOnlyAnAnswerThatIsUnderstoodIsComplete(t *testing.T) {
	for want, bodies := range map[cdni.State][]string{
		cdni.Complete: {"", " \r\n", `{"success":true}`, "\ufeff" + `{"success": true, "errors": [ ], "error": null}`, `{"state":"complete"}`},
		cdni.Processed: {
			"<!doctype html><title>Sign in</title>", "OK", "{}", "[]", "null", `{"status":"queued"}`, `{"success":"true"}`, `{"state":"done"}`, `{"success":true`,
			`{"success":false,"success":true}`, "Warning: no connection\n" + `{"success":true}`,
		},
		cdni.Failed: {`{"success":false}`, `{"success":true,"errors":["no such zone"]}`, `{"error":"unauthorized"}`, `{"state":"complete","success":false}`, `{"state":"failed"}`},
	} {
		for _, body := range bodies {
			if got := statusOf(&exchange.Answer{Status: 200, Body: []byte(body)}); got.State != want || want == cdni.Processed && got.Reason == "" {
				t.Errorf("%q is %s (%s), want %s", body, got.State, got.Reason, want)
			}
		}
	}
	if got := statusOf(&exchange.Answer{Status: 202}); got.State != cdni.Processed {
		t.Errorf("a 202 is %s", got.State)
	}
}
