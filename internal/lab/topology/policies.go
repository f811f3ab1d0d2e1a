package topology

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// checkPolicies checks when a trigger is sent, and its labels and extensions.
func (c checker) checkPolicies(key string, t *Trigger) {
	earlier := c.Triggers[:slices.IndexFunc(c.Triggers, func(o Trigger) bool { return o.key == key })]
	if t.Concurrent && len(earlier) == 0 {
		c.Fail(key+".concurrent", "has a trigger sent beside the one before it, and this is the first")
	}
	for i, label := range t.Labels {
		if err := cdni.CheckLabel(label); err != nil {
			c.Fail(yamlfile.Element(key+".labels", i), err.Error())
		}
	}
	for i := range t.Extensions {
		e := &t.Extensions[i]
		e.JSON = cmp.Or(e.JSON, "{}")
		if _, err := peer.Decode[jsontext.Value]("", []byte(e.JSON)); err != nil {
			c.Fail(yamlfile.Element(key+".extensions", i)+".json", err.Error())
		}
	}
	if n, err := strconv.Atoi(string(cmp.Or(t.Priority, "0"))); err != nil || n < -100 || n > 100 {
		c.Fail(key+".priority", "must be a whole number from -100 to 100")
	}
	if w := t.Window; w.Closes > 0 && w.Closes <= w.Opens {
		c.Fail(key+".window.closes", "must be later than opens")
	}
	for i, name := range t.WaitsFor {
		if !slices.ContainsFunc(earlier, func(o Trigger) bool { return o.Name == name && o.From == t.From }) {
			c.Fail(yamlfile.Element(key+".waits-for", i), fmt.Sprintf("no earlier trigger from %s has the name %q", t.From, name))
		}
	}
	if from := c.byName[t.From]; from != nil {
		for _, link := range from.To {
			c.checkSayable(key, link)
		}
	}
}

// checkSayable is for the first node on a trigger's way. From there on, what a dialect lacks is the lab's subject.
func (c checker) checkSayable(key string, to Link) {
	for _, member := range []string{"labels", "priority", "waits-for", "window", "extensions"} {
		inExt := member == "window" || member == "extensions"
		if c.Given(key+"."+member) && to.Dialect.Edition() == 1 && (to.Dialect != cdni.Ext || !inExt) {
			c.Fail(key+"."+member, fmt.Sprintf("cannot be sent to %s, whose dialect is %s", to.Node, to.Dialect))
		}
	}
}

// extensions takes the URLs of the triggers that it waits for.
func (t *Trigger) extensions(prerequisites []string, now time.Time) (all []cdni.Extension) {
	for _, e := range t.Extensions {
		all = append(all, cdni.Extension{Type: e.Type, Value: cdni.Raw(e.JSON), MandatoryToEnforce: e.Mandatory, SafeToRedistribute: e.Safe, Incomprehensible: e.Marked})
	}
	if priority, _ := strconv.Atoi(string(t.Priority)); prerequisites != nil { // It has been checked.
		all = append(all, cdni.Extension{Type: cdni.ExecutionPolicy, Value: cdni.Raw(text.Value(cdni.Execution{Priority: priority, Prerequisites: prerequisites}))})
	} else if t.Priority != "" {
		all = append(all, cdni.Prioritized(priority))
	}
	window := map[string]string{}
	for side, after := range map[string]time.Duration{"start": t.Window.Opens, "end": t.Window.Closes} {
		if after > 0 {
			window[side] = now.Add(after).UTC().Format(time.RFC3339Nano)
		}
	}
	if len(window) > 0 {
		all = append(all, cdni.Extension{Type: cdni.TimePolicy, Value: cdni.Raw(text.Value(map[string]map[string]string{"utc-window": window}))})
	}
	return all
}
