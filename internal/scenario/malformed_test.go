package scenario

import (
	"net/http"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/tcdn/tcdn/cdni"
)

// RFC 8007, section 4.1; v2, "Creating Triggers".
func TestMalformedInputIsRefusedByNameAndStoresNothing(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn("limits: {body: 4KiB}\n" + toEast)
		good := urlsSpec(page)
		for root, cases := range map[string]map[string]string{
			"/v1/triggers": {
				``:                              "the body is empty",
				`[]`:                            "the body must be an object, not an array",
				"{\n  \"trigger\": {,}}":        "trigger is not valid JSON at line 2, column 15",
				`{"trigger":{"type":"pur`:       "it ends too early",
				`{"cdn-path":["A"]}`:            "trigger is missing",
				`{"trigger":{}}`:                "cdn-path is missing",
				`{"trigger":{},"cdn-path":[]}`:  "cdn-path is empty",
				`{"trigger":{},"cdn-path":"A"}`: "cdn-path must be an array, not a string",
				`{"trigger":{},"cancel":["x"],"cdn-path":["A"]}`:          "cancel cannot stand beside trigger",
				`{"cancel":[],"cdn-path":["A"]}`:                          "cancel is empty",
				`{"trigger":{"content.urls":["x"]},"cdn-path":["A"]}`:     "trigger.type is missing",
				v1("purge", `"content.urls":["x"]`, "A", ""):              "cdn-path[1] is empty",
				v1("purge", `"content.urls":[]`):                          "trigger selects nothing",
				v1("purge", `"Content.URLs":["x"]`):                       "trigger selects nothing",
				v1("purge", `"content.urls":"x"`):                         "trigger.content.urls must be an array, not a string",
				v1("purge", `"content.urls":["x",7]`):                     "trigger.content.urls[1] must be a string, not ",
				v1("purge", `"content.urls":[null]`):                      "trigger.content.urls[0] must be a string",
				v1("purge", `"content.patterns":["x"]`):                   "trigger.content.patterns[0] must be an object, not a string",
				v1("purge", `"content.patterns":[{}]`):                    "trigger.content.patterns[0].pattern is missing",
				v1("purge", `"type":"purge"`):                             "trigger.type is given twice",
				v1("preposition", `"content.patterns":[{"pattern":"*"}]`): "trigger.content.patterns is not allowed in a preposition",
			},
			"/v2/triggers": {
				`null`:                      "action is missing",
				`{"action":"purge"}`:        "specs is missing",
				`{"action":1}`:              "action must be a string",
				purgeV2(page) + "x":         "not valid JSON",
				purgeV2(page)[:20] + "\xff": "not valid JSON",
				v2("purge", ""):             "specs is empty",
				v2("purge", `{"cit-spec-type":"urls","cit-spec-value":{}}`):                     "specs[0].trigger-subject is missing",
				v2("purge", `{"trigger-subject":"content","cit-spec-type":"urls"}`):             "specs[0].cit-spec-value is missing",
				v2("purge", good+","+spec("urls", `{}`)):                                        "specs[1].cit-spec-value.urls is missing",
				v2("purge", spec("urls", `{"urls":["x"],"pattern":"*"}`)):                       "specs[0].cit-spec-value.pattern does not belong",
				v2("purge", spec("uri-pattern-match", `{"pattern":"*","case-sensitive":"no"}`)): "case-sensitive must be true or false, not a string",
				v2("purge", good, `"labels":["video"]`):                                         `labels[0] is "video", but a label is key=value`,
				v2("purge", good, `"state":"complete"`):                                         "state of a new trigger must be pending or active",
				v2("purge", good, `"extensions":[{}]`):                                          "extensions[0].cit-extension-type is missing",
				v2("purge", good, `"x":`+strings.Repeat("[", 99)+strings.Repeat("]", 99)):       "nests deeper than 64",
			},
		} {
			for body, want := range cases {
				a := p.post(root, body)
				same(w, body, a.code, http.StatusBadRequest)
				w.contains("the refusal of "+body, decode[struct{ Detail string }](w, a.body).Detail, want)
			}
		}
		a := p.post("/v2/triggers", purgeV2(page+strings.Repeat("a", 4096)))
		same(w, "an oversize body", a.code, http.StatusRequestEntityTooLarge)
		w.contains("its refusal", a.body, "4096 bytes")
		same(w, "stored", p.listed("/v2/triggers/all"), nil)
		same(w, "sent on", east.got(), nil)
	})
}

func TestMediaTypesAndEncodings(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		for mediaType, want := range map[string]int{
			`application/cdni; ptype=ci-trigger.v2`:                 201,
			`Application/CDNI;charset=utf-8; PTYPE="CI-Trigger.V2"`: 201,
			`application/json; charset=UTF-8`:                       201,
			`application/cdni; ptype=ci-trigger-command`:            415,
			`application/x-www-form-urlencoded`:                     415,
			`text/plain`:                                            415,
		} {
			same(w, mediaType, p.post("/v2/triggers", purgeV2(page), "Content-Type: "+mediaType).code, want)
		}
		var wide []byte
		for _, unit := range utf16.Encode([]rune("\ufeff" + purgeV2(page+"é"))) {
			wide = append(wide, byte(unit), byte(unit>>8))
		}
		for _, body := range []string{"\ufeff" + purgeV2(page+"é") + "\r\n\r\n", string(wide)} {
			same(w, "specs", string(p.expect(p.create(body), "complete").Specs[0]), urlsSpec(page+"é"))
		}
	})
}

// RFC 8007, section 5.2.2; v2, "Trigger Action", "Trigger Specs" and "Trigger Subject".
func TestWellFormedButUnknownIsCreatedAndFailed(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.edge("east", cdni.V2)
		p := w.tcdn(toEast)
		good := urlsSpec(page)
		for body, code := range map[string]string{
			v1("refresh", `"content.urls":["`+page+`"]`):                                             "eunsupported",
			v2("refresh", good):                                                                      "eunsupported",
			v2("purge", good+","+spec("by-colour", `["red"]`)):                                       "espec",
			v2("purge", strings.Replace(good, "content", "logs", 1)):                                 "esubject",
			v2("preposition", spec("uri-pattern-match", `{"pattern":"*"}`)):                          "espec",
			v2("preposition", spec("ccids", `{"ccids":["a"]}`)):                                      "espec",
			v2("purge", strings.Replace(spec("ccids", `{"ccids":["a"]}`), "content", "metadata", 1)): "espec",
			v2("purge", spec("urls", `{"urls":["`+page+`"],"url-type":"secret"}`)):                   "eunsupported",
			purgeV2("/a"): "espec",
		} {
			p.expect(p.create(body), "failed "+code+"@"+transit)
		}
		same(w, "sent on", east.got(), nil)
	})
}
