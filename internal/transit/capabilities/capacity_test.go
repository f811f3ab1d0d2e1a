package capabilities

import (
	"regexp"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

// RFC 9808.
func TestOnlyTheLimitsOfOnePoolAreAddedUp(t *testing.T) {
	egress := func(members, network string) *Advertisement {
		return read(t, tt.Capability("CapacityLimits", `{"limits":[{"limit-type":"egress",`+members+`}]}`, tt.Footprint("ipv4cidr", network)))
	}
	const full, hardOnly, here = `"maximum-hard":100,"maximum-soft":80,"current":10`, `"maximum-hard":50`, "192.0.2.0/24"
	for _, c := range []struct {
		second  *Advertisement
		content string
		want    []string
	}{
		{egress(full, here), "w.test", []string{`"maximum-hard":200,"maximum-soft":160,"current":20}`}},
		{egress(hardOnly, here), "w.test", []string{`"maximum-hard":150,"maximum-soft":130}`}},
		{egress(hardOnly, here), "x.test", []string{full + "}", hardOnly + "}"}},
		{egress(hardOnly, "198.51.100.0/24"), "w.test", []string{full + "}", hardOnly + "}"}},
	} {
		var offer Offer
		offer.AddLimits(egress(full, here), "w.test")
		offer.AddLimits(c.second, c.content)
		testassert.Equal(t, "the limits", regexp.MustCompile(`"maximum-hard"[^}]*}`).FindAllString(string(offer.Write()), -1), c.want)
	}
}
