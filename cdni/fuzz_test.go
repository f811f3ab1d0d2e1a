package cdni_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

// Whatever is accepted can be shown, and goes on with the same meaning or not at all.
func FuzzCommand(f *testing.F) {
	f.Add(`{"trigger":{"type":"purge","content.urls":["u"],"content.patterns":[{"pattern":"\\*","x":1}]},"cdn-path":["A"],"y":[]}`)
	f.Add(`{"trigger.v2":{"type":"purge","content.playlists":[{"playlist":"u","media-protocol":"hls"}],"extensions":[` +
		`{"generic-trigger-extension-type":"CIT.TimePolicy","generic-trigger-extension-value":{"utcWindow":{"start":"2000-01-01T00:00:00Z"}}}]},"cdn-path":["A"]}`)
	f.Add(`{"action":"purge","labels":["a=b"],"specs":[{"trigger-subject":"content","cit-spec-type":"content-objectlist","cit-spec-value":{"objects":[{"data":[{"href":"u"}]}]}}],` +
		`"extensions":[{"cit-extension-type":"location-policy","cit-extension-value":{"locations":[{"footprints":{"footprint-type":"asn","footprint-value":[]}}]}}]}`)
	f.Fuzz(func(t *testing.T, body string) {
		for _, d := range []cdni.Dialect{cdni.V1, cdni.Draft02, cdni.V2} {
			cmd, err := d.DecodeCommand([]byte(body))
			if _, placed := errors.AsType[*cdni.MalformedError](err); err != nil && !placed {
				t.Fatalf("%s: an error with no place: %v", d, err)
			}
			if err != nil || cmd.Trigger == nil {
				continue
			}
			given := cmd.Trigger
			failed := &cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: cdni.ESpec, Specs: given.Specs, Extensions: given.Extensions}}}
			if _, err := given.Dialect.EncodeStatus(given, failed); err != nil {
				t.Fatalf("%s: it cannot be shown: %v", d, err)
			}
			for _, e := range given.Extensions {
				_, _ = e.Window()
				_, _ = e.Execution()
				_ = e.CheckLocations()
			}
			out, err := cdni.V2.EncodeTrigger(given)
			if _, refused := errors.AsType[*cdni.InexpressibleError](err); refused || bytes.Count(out, []byte("["))+bytes.Count(out, []byte("{")) > cdni.MaxNesting {
				continue
			}
			again, err2 := cdni.V2.DecodeCommand(out)
			if err != nil || err2 != nil || !slices.Equal(meaning(&cdni.Trigger{Specs: again.Trigger.Specs}), meaning(&cdni.Trigger{Specs: given.Specs})) {
				t.Fatalf("%s: it became %s: %v %v", d, out, err, err2)
			}
		}
	})
}

// Whatever a downstream says that is believed can be said again.
func FuzzAnswer(f *testing.F) {
	f.Add(`{"state":"failed","ctime":1.5,"errors":[{"error":"e","specs":[{}],"objects":[{"href":"u"}],"x":1}]}`)
	f.Add(`{"status":"canceled","errors":{"content.patterns":["*"]}}`)
	f.Add(`{"triggers":["u"],"collections":[{"filter-type":"state","filter-value":"active","uri":"a"}]}`)
	f.Add(`[{"href":"u","type":"json"}]`)
	f.Fuzz(func(t *testing.T, body string) {
		_, _ = cdni.DecodeObjects([]byte(body))
		_, _ = cdni.DecodeChange([]byte(body))
		if c, err := cdni.DecodeCollection([]byte(body)); err == nil && slices.ContainsFunc(c.Views, func(v cdni.View) bool { return v.URL == "" }) {
			t.Fatal("a link with no URL")
		}
		for _, d := range []cdni.Dialect{cdni.V1, cdni.V2} {
			s, err := d.DecodeStatus([]byte(body))
			if err != nil {
				continue
			}
			for i := range s.Errors { // A transit CDN quotes its own.
				s.Errors[i].Specs, s.Errors[i].Extensions = nil, nil
			}
			if _, err := d.EncodeStatus(&cdni.Trigger{}, s); err != nil || !slices.Contains(cdni.States(), s.State) {
				t.Fatalf("%s: state %q, %v", d, s.State, err)
			}
		}
	})
}
