package main

import (
	"reflect"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/operator/starter"
)

func TestAWrongAnswerIsMetAtOnce(t *testing.T) {
	const typed = "a.test\nmy shop\nshop\nsquid\nfastly\nAS 1\n"
	usual := starter.Answers{
		PID: "AS64500:0", Listen: "127.0.0.1:8007", AdminListen: "127.0.0.1:8008",
		Upstream: "studio", UpstreamPID: "AS64496:1", Hosts: []string{"w.test"}, Downstreams: []string{"cit-v2"},
	}
	var out strings.Builder
	got, err := interview{strings.NewReader(typed), &out, true}.run(usual)
	want := usual
	want.Hosts, want.Upstream, want.Downstreams = []string{"a.test"}, "shop", []string{"fastly"}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("a person's answers are %+v, %v", got, err)
	}
	for text, times := range map[string]int{"[w.test]": 1, "[studio]": 2, `"my shop"`: 1, "[cit-v2]": 2, `"squid"`: 1, "[AS64500:0]": 2} {
		if strings.Count(out.String(), text) != times {
			t.Errorf("%s is not shown %d times in\n%s", text, times, &out)
		}
	}

	// In a script, the next line answers the next question, so it cannot be a second try.
	out.Reset()
	if _, err = (interview{strings.NewReader(typed), &out, false}).run(usual); err == nil || !strings.Contains(err.Error(), `"my shop"`) || strings.Contains(out.String(), "[cit-v2]") {
		t.Errorf("a script: %v after\n%s", err, &out)
	}
}
