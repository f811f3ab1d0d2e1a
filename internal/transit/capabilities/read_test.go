package capabilities

import (
	"fmt"
	"strings"
	"testing"
)

func advertised(kind, value string) []byte {
	return fmt.Appendf(nil, `{"capabilities":[{"capability-type":%q,"capability-value":%s,"footprints":[]}]}`, kind, value)
}

// The forms are those of Apache Traffic Control: traffic_ops_golang/cdni/capacity.go, and the manual of OC/FCI/advertisement.
func TestCapacityLimitsAreReadOrElseReported(t *testing.T) {
	const (
		egress   = `{"id":"e","limit-type":"egress","maximum-hard":9,"maximum-soft":7,"telemetry-source":{"id":"t","metric":"m"}}`
		requests = `{"limit-type":"requests","maximum-hard":5}`
		scoped   = `{"limit-type":"sessions","maximum-hard":1,"scope":{"type":"published-host","value":["w.test"]}}`
	)
	for value, want := range map[string]struct{ limits, ignored string }{
		`{"limits":[` + egress + `]}`:                                                                  {limits: "egress 9;"},
		`[{"limits":[` + egress + `]}]`:                                                                {limits: "egress 9;"},
		`[{"limits":[]}]`:                                                                              {},
		`[{"limits":[` + egress + `]},{"limits":[` + requests + `]}]`:                                  {limits: "egress 9;requests 5;"},
		`[{"limits":[` + scoped + `]},{"limits":[` + egress + `]}]`:                                    {"egress 9;", "capability-value[0].limits[0].scope"},
		`[{"total-limits":[` + egress + `],"host-limits":[]}]`:                                         {limits: "egress 9;"},
		`[{"total-limits":[` + egress + `],"host-limits":[{"host":"w","limits":[` + requests + `]}]}]`: {"egress 9;", "host-limits"},
		`{"limit":[` + egress + `]}`:                                                                   {ignored: "capability-value.limits is missing"},
	} {
		a, err := Read(advertised(capacityLimits, value), "")
		if err != nil {
			t.Fatal(value, err)
		}
		got := ""
		for _, l := range a.Limits {
			got += fmt.Sprint(l.Type, " ", *l.Hard, ";")
		}
		if ignored := fmt.Sprint(a.Ignored); got != want.limits || (a.Ignored == nil) != (want.ignored == "") || !strings.Contains(ignored, want.ignored) {
			t.Errorf("%s: got %q and ignored %s, want %+v", value, got, ignored, want)
		}
	}
}

func TestAnyCapabilityMayHaveItsValuesInAnArray(t *testing.T) {
	a, err := Read(advertised(DeliveryProtocol, `[{"delivery-protocols":["http/1.1"]},{"delivery-protocols":["https/1.1"]}]`), "")
	if err != nil || len(a.Areas) != 2 {
		t.Errorf("protocols: got %+v, %v", a, err)
	}
	a, err = Read(advertised(redirectTarget, `[{"dns-target":{"host":"e.test"}}]`), "")
	if err != nil || len(a.Targets) != 1 {
		t.Errorf("targets: got %+v, %v", a, err)
	}
}
