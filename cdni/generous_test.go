package cdni_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestStatusesAreReadGenerously(t *testing.T) {
	for _, c := range []struct {
		dialect    cdni.Dialect
		body, want string
	}{
		{cdni.V1, `{"status":"canceling","ctime":1.25}`, "cancelling 1250"},
		{cdni.V1, `{"status":"canceled","errors":[{"error":"ecanceled","cdn":"A"}]}`, "cancelled ecancelled@A"},
		{cdni.V2, `{"state":"cancelled","errors":[{"error":"ecancelled","cdn-id":"A"}]}`, "cancelled ecancelled@A"},
		{cdni.V1, `{"status":"failed","errors":[{"error":"EMETA","content.patterns":["https://*"]}]}`, "failed emeta@ https://*"},
		{cdni.Ext, `{"status":"failed","errors.v2":[{"error":"enovel","content.regexs":[{"regex":"a"}]}]}`, "failed enovel@ a"},
		{cdni.SVTA, `{"state":"failed","errors":[{"error":"espec","specs":["urls"]},7],"ctime":"today"}`, "failed espec@ ecdn@"},
		{cdni.V2, `{"state":"complete","errors":{}}`, "complete"},
		{cdni.V2, `{"state":"active","status":"complete"}`, "active"},
	} {
		s, err := c.dialect.DecodeStatus([]byte(c.body))
		if err != nil {
			t.Fatal(c.body, err)
		}
		got := string(s.State)
		if !s.Created.IsZero() {
			got += fmt.Sprint(" ", s.Created.UnixMilli())
		}
		for _, e := range s.Errors {
			got += fmt.Sprintf(" %s@%s", e.Code, e.CDN)
			for _, spec := range e.Specs {
				got += " " + spec.Match.Expr
			}
		}
		if got != c.want {
			t.Errorf("%s: got %q, want %q", c.body, got, c.want)
		}
	}
}

func TestStatusesAreWrittenStrictly(t *testing.T) {
	trigger := &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"u"}}}}
	status := &cdni.Status{State: cdni.Cancelled, Errors: []cdni.Error{{Code: cdni.ECancelled, CDN: "A", Specs: trigger.Specs}}}
	for d, wants := range map[cdni.Dialect][]string{
		cdni.V1:      {`"status":"cancelled"`, `"errors":[{"error":"ecanceled","cdn-id":"A","content.urls":["u"]}]`},
		cdni.Ext:     {`"trigger.v2":{`, `"errors.v2":[{"error":"ecanceled","cdn":"A","content.urls":["u"]}]`},
		cdni.V2:      {`"state":"cancelled"`, `"error":"ecancelled","cdn-id":"A","specs":[{"trigger-subject":"content","cit-spec-type"`},
		cdni.SVTA:    {`"error":"ecancelled","cdn-id":"A","specs":[{"trigger-subject":"content","generic-trigger-spec-type"`},
		cdni.Draft12: {`"status":"cancelled"`, `"error":"ecancelled"`},
		cdni.Draft02: {`"status":"failed"`, `"error":"EREJECT"`},
	} {
		body, err := d.EncodeStatus(trigger, status)
		for _, want := range wants {
			if err != nil || !strings.Contains(string(body), want) {
				t.Errorf("%s: got %s (%v), want %s", d, body, err, want)
			}
		}
	}
}

// RFC 8007, section 5.2.7, and the same list in each draft.
func TestEdition1IsWrittenOnlyTheCodesThatItsDialectDefines(t *testing.T) {
	const common = "emeta econtent eperm ereject ecdn "
	trigger := &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"u"}}}}
	for d, defined := range map[cdni.Dialect]string{
		cdni.V1: common + "ecanceled eunsupported", cdni.Ext: common + "ecanceled eunsupported eextension",
		cdni.Draft12: common + "ecancelled", cdni.Draft02: strings.ToUpper(common),
	} {
		for code := range strings.FieldsSeq(common + "ecancelled eunsupported espec esubject eextension enovel") {
			for _, description := range []string{"", "why: so"} {
				sent := cdni.Error{Code: cdni.Code(code), Description: description}
				body, err := d.EncodeStatus(trigger, &cdni.Status{State: cdni.Failed, Errors: []cdni.Error{sent}})
				if err != nil {
					t.Fatal(err)
				}
				written := regexp.MustCompile(`"error":"(\w+)"`).FindSubmatch(body)
				if !slices.Contains(strings.Fields(defined), string(written[1])) {
					t.Errorf("%s does not define the code in %s", d, body)
				}
				if code == "enovel" {
					sent = cdni.Error{Code: cdni.EReject, Description: strings.TrimSuffix("enovel: "+description, ": ")}
				}
				if read, _ := d.DecodeStatus(body); read.Errors[0].Code != sent.Code || read.Errors[0].Description != sent.Description {
					t.Errorf("%s: %s is read back as %+v, want %+v", d, body, read.Errors[0], sent)
				}
			}
		}
	}
}

func TestCollectionsAreReadGenerously(t *testing.T) {
	for _, body := range []string{
		`{"triggers":["t"],"coll-failed":"f"}`,
		`{"triggers":["t"],"coll_failed":"f","staleresourcetime":1.5}`,
		`{"trigger-urls":["t"],"collections":[{"filter-type":"state","filter-value":"failed","collection-uri":"f"}]}`,
		`{"triggers":["t"],"collections":[{"filter-type":"colour","uri":"c"},{"filter-type":"state","filter-value":"failed","uri":"f"}]}`,
		`{"triggers":["t"],"coll-state":[{"state":"failed","uri":"f"}]}`,
	} {
		c, err := cdni.DecodeCollection([]byte(body))
		if err != nil {
			t.Fatal(body, err)
		}
		want := []cdni.View{{Filter: cdni.Filter{State: cdni.Failed}, URL: "f"}}
		if !slices.Equal(c.Views, want) || !slices.Equal(slices.Collect(c.Triggers), []string{"t"}) {
			t.Errorf("%s: got %+v", body, c)
		}
	}
}
