package cdni

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestLargeDocumentsReadAndWriteAsSmallOnesDo(t *testing.T) {
	trigger := &Trigger{Action: Purge, Path: []PID{"AS1:0"}, Specs: []Spec{{Subject: Content, Type: URLs}}}
	for i := range 2000 {
		trigger.Specs[0].Values = append(trigger.Specs[0].Values, fmt.Sprintf(`https://w.test/%d,"é"`, i))
	}
	for _, d := range []Dialect{V1, Ext, V2, SVTA} {
		body, err := d.EncodeTrigger(trigger)
		if err != nil {
			t.Fatal(err)
		}
		cmd, err := d.DecodeCommand(body)
		if err != nil || !slices.Equal(cmd.Trigger.Specs[0].Values, trigger.Specs[0].Values) {
			t.Fatalf("%s: the URLs have changed: %v", d, err)
		}
		status := &Status{State: Failed, Errors: slices.Repeat([]Error{{Code: ECDN, Specs: cmd.Trigger.Specs}}, 2)}
		var streamed bytes.Buffer
		whole, err := d.EncodeStatus(cmd.Trigger, status)
		if err != nil || d.WriteStatus(&streamed, cmd.Trigger, status) != nil || !bytes.Equal(whole, streamed.Bytes()) || bytes.Count(whole, []byte("/1999,")) != 3 {
			t.Errorf("%s: a status of %d bytes, and of %d as a stream: %v", d, len(whole), streamed.Len(), err)
		}
	}
	padded := `{"action":"purge","specs":[{"trigger-subject":"content","cit-spec-type":"urls","cit-spec-value":{"pad":"` + strings.Repeat(",", 2*large) + `"}}]}`
	if _, err := V2.DecodeCommand([]byte(padded)); err == nil || err.Error() != "specs[0].cit-spec-value.urls is missing" {
		t.Errorf("a large value without URLs: %v", err)
	}
}
