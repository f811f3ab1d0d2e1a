package cdni_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/tcdn/tcdn/cdni"
)

func TestMain(m *testing.M) {
	// Flags given on the command line are parsed later, and win.
	if err := errors.Join(flag.Set("rapid.seed", "8007"), flag.Set("rapid.checks", "500")); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// author writes random commands as text, with no help from the codecs.
type author struct {
	*rapid.T
	cdni.Dialect
	// unknown has each unknown member written so far.
	unknown []string
}

func (a *author) text() string {
	text, _ := json.Marshal(rapid.StringN(1, 8, -1).Draw(a.T, "text")) // A string always encodes.
	return string(text)
}

func (a *author) pick(choices ...string) string {
	return rapid.SampledFrom(choices).Draw(a.T, "choice")
}

func (a *author) list(one func() string) string {
	all := make([]string, rapid.IntRange(1, 3).Draw(a.T, "length"))
	for i := range all {
		all[i] = one()
	}
	return "[" + strings.Join(all, ",") + "]"
}

// object drops the members that are empty, and may add an unknown one.
func (a *author) object(members ...string) string {
	if rapid.Bool().Draw(a.T, "unknown") {
		member := fmt.Sprintf(`"x-%d":%s`, len(a.unknown), a.pick(`null`, `1e400`, `12345678901234567891`, `{"urls":[{}]}`, `"é"`))
		a.unknown, members = append(a.unknown, member), append(members, member)
	}
	members = slices.DeleteFunc(members, func(m string) bool { return m == "" })
	return "{" + strings.Join(rapid.Permutation(members).Draw(a.T, "order"), ",") + "}"
}

func (a *author) flag(name string) string { return a.pick("", `"`+name+`":true`, `"`+name+`":false`) }

func (a *author) maybe(member func() string) string {
	if rapid.Bool().Draw(a.T, "present") {
		return member()
	}
	return ""
}

func (a *author) match(member string) string {
	return a.object(`"`+member+`":`+a.text(), a.flag("case-sensitive"), a.flag("match-query-string"))
}

func (a *author) stem() string {
	return map[bool]string{true: `"cit-`, false: `"generic-trigger-`}[a.Dialect == cdni.V2]
}

func (a *author) extensions() string {
	return `"extensions":` + a.list(func() string {
		return a.object(a.stem()+`extension-type":"X-Novel"`, a.stem()+`extension-value":`+a.object(),
			a.flag("mandatory-to-enforce"), a.flag("safe-to-redistribute"), a.flag("incomprehensible"))
	})
}

func (a *author) spec() string {
	kind, value := a.pick("urls", "ccids", "uri-pattern-match", "uri-regex-match", "content-objectlist", "x-novel"), ""
	switch kind {
	case "urls", "ccids":
		value = a.object(`"`+kind+`":`+a.list(a.text), a.pick("", "", `"url-type":"published"`))
	case "content-objectlist":
		value = a.object(`"objects":` + a.list(func() string {
			return a.object(`"href":`+a.text(), a.pick("", `"type":"hls"`), a.pick("", `"size":0`), a.pick("", `"labels":["a=b"]`))
		}))
	default:
		value = a.match(strings.TrimSuffix(strings.TrimPrefix(kind, "uri-"), "-match"))
	}
	return a.object(`"trigger-subject":`+a.pick(`"content"`, `"content"`, `"metadata"`), a.stem()+`spec-type":"`+kind+`"`, a.stem()+`spec-value":`+value)
}

func (a *author) command() string {
	const path = `"cdn-path":["AS64496:1","other"]`
	if a.Edition() == 2 {
		return a.object(`"action":"purge"`, `"specs":`+a.list(a.spec), a.maybe(a.extensions), a.pick("", `"labels":["a=b"]`), path, `"state":"active"`)
	}
	listOf := func(member string, one func() string) string {
		return a.maybe(func() string { return `"` + member + `":` + a.list(one) })
	}
	pattern := func() string { return a.match("pattern") }
	name, members := `"trigger":`, []string{
		`"type":"purge"`, `"content.urls":` + a.list(a.text), listOf("metadata.urls", a.text), listOf("content.ccid", a.text),
		listOf("content.patterns", pattern), listOf("metadata.patterns", pattern),
	}
	if a.Dialect == cdni.Ext {
		name, members = `"trigger.v2":`, append(members, a.maybe(a.extensions), listOf("content.regexs", func() string { return a.match("regex") }),
			listOf("content.playlists", func() string { return a.object(`"playlist":`+a.text(), `"media-protocol":"dash"`) }))
	}
	return a.object(name+a.object(members...), path)
}

// meaning lists what a trigger selects, however it is grouped.
func meaning(t *cdni.Trigger) (items []string) {
	for _, s := range t.Specs {
		values := slices.Clone(s.Values)
		for _, o := range s.Objects {
			values = append(values, o.Href+string(o.Type))
		}
		if values == nil {
			values = []string{fmt.Sprint(s.Match.Expr, s.Match.IgnoresCase(), s.Match.IgnoresQuery())}
		}
		for _, v := range values {
			items = append(items, fmt.Sprint(s.Subject, s.Type, v))
		}
	}
	for _, e := range t.Extensions {
		items = append(items, fmt.Sprint(e.Type, string(e.Value), e.IsMandatory(), e.IsSafe(), e.IsIncomprehensible()))
	}
	slices.Sort(items)
	return append(items, fmt.Sprint(t.Action, t.Path))
}

var spoken = []cdni.Dialect{cdni.V1, cdni.Ext, cdni.V2, cdni.SVTA}

// A command comes out of its own dialect as it went in. Into another, it goes
// with the same meaning and every unknown member, or not at all.
func TestRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a := &author{T: t, Dialect: rapid.SampledFrom(spoken).Draw(t, "dialect")}
		given := a.command()
		cmd, err := a.DecodeCommand([]byte(given))
		if err != nil {
			t.Fatal(given, err)
		}
		for _, to := range spoken {
			out, err := to.EncodeTrigger(cmd.Trigger)
			if _, ok := errors.AsType[*cdni.InexpressibleError](err); ok && to.Edition() == 1 && to != a.Dialect {
				continue
			}
			again, err2 := to.DecodeCommand(out)
			if err != nil || err2 != nil || !slices.Equal(meaning(again.Trigger), meaning(cmd.Trigger)) {
				t.Fatalf("%s\nbecame in %s\n%s\n%v %v", given, to, out, err, err2)
			}
			for _, member := range a.unknown {
				if !strings.Contains(string(out), member) {
					t.Fatalf("%s lost %s:\n%s", to, member, out)
				}
			}
			// Canonical leaves a number that is out of range as it finds it.
			canonical := func(s string) string { return string(cdni.Raw(strings.ReplaceAll(s, "1e400", "1")).Canonical()) }
			if to == a.Dialect && canonical(given) != canonical(string(out)) {
				t.Fatalf("%s\ncame back as\n%s", given, out)
			}
		}
		status, err := a.EncodeStatus(cmd.Trigger, &cdni.Status{State: cdni.Failed, Errors: []cdni.Error{{Code: cdni.ECDN, Specs: cmd.Trigger.Specs}}})
		read, err2 := a.DecodeStatus(status)
		if err != nil || err2 != nil || !slices.Equal(meaning(&cdni.Trigger{Specs: read.Errors[0].Specs}), meaning(&cdni.Trigger{Specs: cmd.Trigger.Specs})) {
			t.Fatalf("the error in %s does not quote %s: %v %v", status, given, err, err2)
		}
	})
}
