package mock

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

func TestTheLogNamesTheMediaTypeThatARequestShouldHaveHad(t *testing.T) {
	const (
		create = "application/cdni; ptype=ci-trigger-command.create.v2"
		modify = "application/cdni; ptype=ci-trigger-command.modify.v2"
		v1     = "application/cdni; ptype=ci-trigger-command"
		v2     = "application/cdni; ptype=ci-trigger.v2"
	)
	for _, c := range []struct{ kind, path, given, want string }{
		{"draft-14", "/triggers", create, ""},
		{"draft-14", "/triggers", modify, create},
		{"draft-14", "/OC/CI/V2_14/triggers/?a=b", create, ""},
		{"draft-14", "/triggers/0", modify, ""},
		{"draft-14", "/triggers/0", create, modify},
		{"draft-14", "/OC/CI/V2_14/triggers/0", "application/json", modify},
		{"v2", "/triggers/0", v2, ""},
		{"v2", "/triggers", `Application/CDNI;ptype="ci-trigger.v2";charset=utf-8`, ""},
		{"v2", "/triggers", v1, v2},
		{"v1", "/triggers", "", v1},
		{"v1", "/logo.png", "image/png", ""},
		{"fastly", "/purge", "application/json", ""},
	} {
		m, err := New(Options{Kind: c.kind})
		if err != nil {
			t.Fatal(err)
		}
		var page text.Page
		var out strings.Builder
		m.Describe(&page, &capture.Exchange{Method: http.MethodPost, URL: "http://mock.test" + c.path, Request: capture.Message{Header: http.Header{"Content-Type": {c.given}}}})
		if err := page.Flush(&out); err != nil {
			t.Fatal(err)
		}
		want := ""
		if c.want != "" {
			want = fmt.Sprintf("Content-Type is %q, and should be %q\n", c.given, c.want)
		}
		if _, got, _ := strings.Cut(out.String(), "note: "); got != want {
			t.Errorf("%s at %s: the note is %q, and should be %q", c.kind, c.path, got, want)
		}
	}
}
