package cit

import (
	"hash/fnv"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/rewrite"
)

// Quoted returns the trigger that a status repeats, or nil, by putting it back
// in the form of a request.
func Quoted(d cdni.Dialect, status cdni.Raw) *cdni.Trigger {
	var request struct {
		Trigger jsontext.Value `json:"trigger,omitzero"`
		Ext     jsontext.Value `json:"trigger.v2,omitzero"`
		Draft14 jsontext.Value `json:"trigger-specs,omitzero"`
		Action  jsontext.Value `json:"action,omitzero"`
		Specs   jsontext.Value `json:"specs,omitzero"`
		Labels  jsontext.Value `json:"labels,omitzero"`
		Path    []cdni.PID     `json:"cdn-path"`
	}
	if json.Unmarshal(status, &request) != nil {
		return nil
	}
	// v1 wants a path, and any will do.
	request.Path = []cdni.PID{"AS0:0"}
	switch d {
	case cdni.Ext:
		d = cdni.V1
	case cdni.Draft14:
		request.Draft14, request.Trigger = request.Trigger, nil
	}
	cmd, _ := d.DecodeCommand(text.JSON(request)) // A status need not quote its trigger.
	return cmd.Trigger
}

// fingerprint tells one trigger from another by its action and its items, in any order
// and under either scheme. It is zero for none.
func fingerprint(t *cdni.Trigger) (sum uint64) {
	if t == nil {
		return 0
	}
	seen := map[uint64]bool{}
	add := func(item string) {
		if u, err := rewrite.ParseURL(item); err == nil {
			item = u.Key()
		}
		h := fnv.New64a()
		_, _ = h.Write([]byte(item)) // A hash takes all.
		if n := h.Sum64(); !seen[n] {
			seen[n], sum = true, sum+n
		}
	}
	add(string(t.Action))
	for _, s := range t.Specs {
		for _, item := range s.Items() {
			add(item)
		}
	}
	return sum | 1
}
