package cdni_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestJoinsPassInEveryDialect(t *testing.T) {
	trigger := &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{"https://w.test/a"}}}}
	sent := cdni.Status{State: cdni.Processed, Reason: "why", Marked: true, Joins: cdni.Joins{Covers: []string{"a"}, ReliesOn: []string{"b"}, ElseComplete: true, Proved: true}}
	for _, d := range []cdni.Dialect{cdni.V1, cdni.Ext, cdni.V2, cdni.SVTA, cdni.Draft14} {
		body, _ := d.EncodeStatus(trigger, &sent)
		if got, err := d.DecodeStatus(body); err != nil || !reflect.DeepEqual(got.Joins, sent.Joins) || got.Reason != "why" {
			t.Errorf("%s: %s is read as %+v, %v", d, body, got, err)
		}
		if body, _ := d.EncodeStatus(trigger, &cdni.Status{State: cdni.Active, Reason: "why"}); strings.Contains(string(body), "tcdn-") {
			t.Errorf("%s: an upstream that is no tcdn gets %s", d, body)
		}
	}
}

func TestWhatDoesNotFitInJoinsCanNeverBeCovered(t *testing.T) {
	var many []string
	for i := range 2000 {
		many = append(many, fmt.Sprint(i))
	}
	for _, relied := range [][]string{many, {strings.Repeat("x", 100)}} {
		cut := cdni.Joins{ReliesOn: relied}.Plus(cdni.Joins{})
		if left := cut.Plus(cdni.Joins{Covers: relied}.Plus(cdni.Joins{Covers: cut.ReliesOn})); len(cut.ReliesOn) != 1 || left.ReliesOn == nil {
			t.Errorf("%d words become %d, and then %v", len(relied), len(cut.ReliesOn), left.ReliesOn)
		}
	}
}
