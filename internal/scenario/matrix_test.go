package scenario

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

// site serves documents by their path, as the origin of w.test.
func (w *world) site(documents map[string]string) {
	w.serve("w.test:80", func(w http.ResponseWriter, r *http.Request) {
		document, ok := documents[r.URL.Path]
		if to, moved := strings.CutPrefix(document, "see "); moved {
			http.Redirect(w, r, to, http.StatusFound)
		} else if !ok {
			http.NotFound(w, r)
		} else {
			_, _ = io.WriteString(w, document)
		}
	})
}

var library = map[string]string{
	"/t.m3u8": "#EXTM3U\n#EXTINF:4,\n1.ts\n#EXT-X-ENDLIST",
	"/t.mpd": `<MPD mediaPresentationDuration="PT4S"><Period><AdaptationSet><SegmentTemplate media="$Number$.m4s" duration="4"/>` +
		`<Representation id="v"/></AdaptationSet></Period></MPD>`,
	"/t.ism/Manifest": `<SmoothStreamingMedia><StreamIndex Url="Q({bitrate})/F({start time})"><QualityLevel Bitrate="9"/><c d="4"/></StreamIndex></SmoothStreamingMedia>`,
	"/list.txt":       "http://w.test/a\n",
	"/list.json":      `[{"href":"http://w.test/b"},{"href":"http://w.test/t.m3u8","type":"hls"},{"href":"http://w.test/list.txt","type":"text"}]`,
}

func objectsSpec(kind, href string) string {
	return spec("content-objectlist", fmt.Sprintf(`{"objects":[{"href":%q,"type":%q}]}`, href, kind))
}

func playlist(kind, href string) string {
	return fmt.Sprintf(`"content.playlists":[{"playlist":%q,"media-protocol":%q}]`, href, kind)
}

func asSVTA(v2 string) string { return strings.ReplaceAll(v2, `"cit-`, `"generic-trigger-`) }

func asExt(v1 string) string { return strings.Replace(v1, `"trigger"`, `"trigger.v2"`, 1) }

// senders post a purge, given as members of edition 1 and as a spec of edition
// 2. They return false if their dialect has no way to say it.
var senders = map[cdni.Dialect]func(c caller, members, spec string, ext bool) (answer, bool){
	cdni.V1: func(c caller, members, _ string, ext bool) (answer, bool) {
		return postIf(c, members != "" && !ext, "/v1/triggers", v1("purge", members), "application/cdni; ptype=ci-trigger-command")
	},
	cdni.Draft12: func(c caller, members, _ string, ext bool) (answer, bool) {
		return postIf(c.as("old"), members != "" && !ext, "/v1/triggers", v1("purge", members), "application/cdni; ptype=ci-trigger-command")
	},
	cdni.Draft02: func(c caller, members, _ string, ext bool) (answer, bool) {
		return postIf(c, members != "" && !ext, "/v1/triggers", `{"trigger":{"type":"purge",`+members+`}}`, "application/cdni.ci.TriggerRequest+json")
	},
	cdni.Ext: func(c caller, members, _ string, _ bool) (answer, bool) {
		return postIf(c, members != "", "/v1/triggers", asExt(v1("purge", members)), "application/cdni; ptype=ci-trigger-command.v2")
	},
	cdni.V2: func(c caller, _, spec string, _ bool) (answer, bool) {
		return postIf(c, true, "/v2/triggers", v2("purge", spec), "application/cdni; ptype=ci-trigger.v2")
	},
	cdni.SVTA: func(c caller, _, spec string, _ bool) (answer, bool) {
		return postIf(c, true, "/OC/CMI/name/default/triggers", asSVTA(v2("purge", spec)), "application/cdni;ptype=ci-trigger.v2")
	},
}

func postIf(c caller, possible bool, root, body, mediaType string) (answer, bool) {
	if !possible {
		return answer{}, false
	}
	return c.post(root, body, "Content-Type: "+mediaType), true
}

// wire is how each dialect marks what tcdn sends it, by spec type.
var wire = map[cdni.Dialect]map[string]string{
	cdni.V1:   {"": `{"trigger":{`, "urls": `"content.urls"`, "ccids": `"content.ccid"`, "pattern": `"content.patterns"`},
	cdni.Ext:  {"": `{"trigger.v2":{`, "urls": `"content.urls"`, "ccids": `"content.ccid"`, "pattern": `"content.patterns"`, "regex": `"content.regexs"`},
	cdni.V2:   {"": `"cit-spec-value"`, "urls": `"urls"`, "ccids": `"ccids"`, "pattern": `"uri-pattern-match"`, "regex": `"uri-regex-match"`, "object": `"content-objectlist"`},
	cdni.SVTA: {"": `"generic-trigger-spec-value"`, "urls": `"urls"`, "ccids": `"ccids"`, "pattern": `"uri-pattern-match"`, "regex": `"uri-regex-match"`},
}

func TestEveryDialectToEveryDialectWithEverySpecType(t *testing.T) {
	t.Parallel()
	const e = "http://e.test/s"
	regex := func(expr string) (members, v2 string) {
		value := `{"regex":` + strings.Trim(quoted(expr), "[]") + `}`
		return `"content.regexs":[` + value + `]`, spec("uri-regex-match", value)
	}
	simpleV1, simpleV2 := regex(`^https?://w\.test/.*\.jpg$`)
	richV1, richV2 := regex(`^\/\d+\.ts$`)
	// Each case says in which form it arrives, and as what. A downstream that
	// lacks that form gets the other, or its leg fails if there is none.
	for _, c := range []struct {
		name, members, spec string
		ext                 bool
		form, want          string
		otherForm, other    string
	}{
		{"urls", `"content.urls":["http://w.test/a"]`, urlsSpec("http://w.test/a"), false, "urls", e + "/a", "", ""},
		{"ccids", `"content.ccid":["c"]`, spec("ccids", `{"ccids":["c"]}`), false, "ccids", "c", "", ""},
		{"pattern", `"content.patterns":[{"pattern":"http://w.test/a?*"}]`, spec("uri-pattern-match", `{"pattern":"http://w.test/a?*"}`), false, "pattern", e + "/a?*", "", ""},
		{"simple regex", simpleV1, simpleV2, true, "regex", `^https?://e\.test/s/.*\.jpg$`, "pattern", "https://e.test/s/*.jpg"},
		{"rich regex", richV1, richV2, true, "regex", `^https?://e\.test/s/\d+\.ts$`, "", ""},
		{"object", "", objectsSpec("object", "http://w.test/a"), true, "object", e + "/a", "urls", e + "/a"},
		{"hls", playlist("hls", "http://w.test/t.m3u8"), objectsSpec("hls", "http://w.test/t.m3u8"), true, "urls", e + "/t.m3u8 " + e + "/1.ts", "", ""},
		{"dash", playlist("dash", "http://w.test/t.mpd"), objectsSpec("dash", "http://w.test/t.mpd"), true, "urls", e + "/t.mpd " + e + "/1.m4s", "", ""},
		{"mss", playlist("mss", "http://w.test/t.ism/Manifest"), objectsSpec("mss", "http://w.test/t.ism/Manifest"), true, "urls", e + "/t.ism/Manifest " + e + "/t.ism/Q(9)/F(0)", "", ""},
		{"text", "", objectsSpec("text", "http://w.test/list.txt"), true, "urls", e + "/a", "", ""},
		{"nested json", "", objectsSpec("json", "http://w.test/list.json"), true, "urls", e + "/b " + e + "/t.m3u8 " + e + "/1.ts " + e + "/a", "", ""},
	} {
		for to, marks := range wire {
			t.Run(fmt.Sprintf("%s to %s", c.name, to), func(t *testing.T) {
				run(t, func(w *world) {
					w.site(library)
					east := w.edge("east", to)
					p := w.tcdn(`diamond: relay
upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test]}, {name: old, pid: "AS64496:1", token: old, dialect: draft-12, hosts: [w.test]}]
downstreams: [{@east, regex-on: url, rewrite: [{from: w.test, to: e.test/s}]}]`)
					form, want := c.form, c.want
					if marks[form] == "" {
						form, want = c.otherForm, c.other
					}
					for from, send := range senders {
						before := len(east.Jobs())
						a, possible := send(p.caller, c.members, c.spec, c.ext)
						if !possible {
							continue
						}
						same(w, string(from)+": the media type", a.header.Get("Content-Type"), from.MediaTypes().Status)
						reader := p.as(map[cdni.Dialect]string{cdni.Draft12: "old"}[from])
						if want == "" {
							reader.expect(a.header.Get("Location"), "failed espec@"+first)
							same(w, string(from)+": sent on", east.got(), nil)
							continue
						}
						reader.expect(a.header.Get("Location"), "complete")
						same(w, string(from)+": sent on", east.got()[before:], []string{want})
						same(w, string(from)+": cdn-path", east.Jobs()[before].Trigger.Path, []cdni.PID{studio, transit})
						sent := east.requests(http.MethodPost)[before]
						same(w, "its media type", sent.Header.Get("Content-Type"), to.MediaTypes().Command)
						w.contains("what was sent", sent.Body, marks[""])
						w.contains("what was sent", sent.Body, marks[form])
					}
				})
			})
		}
	}
}
