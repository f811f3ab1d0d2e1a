package drivertest

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/lab/fake"
)

// Vendor is a Rig whose server is the fake of its kind.
type Vendor struct {
	*Rig
	*fake.CDN
	filter atomic.Pointer[Filter]
}

// Filter sees each request before the fake does, and may answer it.
type Filter func(http.ResponseWriter, *http.Request) (answered bool)

// RunVendor runs a test with a driver that has only the keys that its fake needs.
func RunVendor(t *testing.T, kind driver.Kind, test func(*Vendor)) {
	t.Helper()
	v := &Vendor{CDN: fake.New(kind.Name)}
	Run(t, kind, http.HandlerFunc(v.serve), func(r *Rig) {
		v.Rig = r
		v.Configure("")
		test(v)
	})
}

func (v *Vendor) serve(w http.ResponseWriter, r *http.Request) {
	if filter := v.filter.Load(); filter == nil || !(*filter)(w, r) {
		v.ServeHTTP(w, r)
	}
}

// Intercept puts a filter in front of the fake.
func (v *Vendor) Intercept(f Filter) { v.filter.Store(&f) }

// Configure is that of the Rig, with the fake's own keys added.
func (v *Vendor) Configure(keys string) {
	v.Helper()
	if v.kind.PathsOnly {
		keys = "hosts: [w.test], " + keys
	}
	v.Rig.Configure(strings.TrimSuffix(v.Keys(Origin)+", "+keys, ", "))
}

// Enable gives the zone some settings, and no other quirks.
func (v *Vendor) Enable(features ...string) { v.Behave(fake.Quirks{Features: features}) }

// Success returns the state in which a good purge ends. Only CloudFront confirms one.
func (v *Vendor) Success() string {
	if v.kind.Name == "cloudfront" {
		return "complete"
	}
	return "processed"
}

// Hits asks for some URLs as a viewer, and returns those that were cached. All of them are cached afterwards.
func (v *Vendor) Hits(urls ...string) []string {
	return slices.DeleteFunc(slices.Clone(urls), func(url string) bool { return v.Get(url) != "HIT" })
}

// Stock caches n objects, each in a folder of its own, and returns their URLs.
func (v *Vendor) Stock(n int) (urls []string) {
	for i := range n {
		urls = append(urls, fmt.Sprintf("https://w.test/%d/x", i))
	}
	v.Hits(urls...)
	return urls
}

// Sent returns the values of every request to purge.
func (v *Vendor) Sent() (values []string) {
	for _, call := range v.Calls() {
		values = append(values, call.Values...)
	}
	return values
}

// Refusals counts the requests to purge that the fake has not taken.
func (v *Vendor) Refusals() int {
	return len(slices.DeleteFunc(v.Calls(), func(call fake.Call) bool { return call.Status < 300 }))
}
