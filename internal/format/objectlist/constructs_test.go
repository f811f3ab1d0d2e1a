package objectlist

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

func media(lines ...string) string {
	return "#EXTM3U\n" + strings.Join(lines, "\n") + "\n#EXT-X-ENDLIST"
}

const variant = "#EXT-X-STREAM-INF:BANDWIDTH=1\n"

func check(t *testing.T, kind cdni.ObjectType, cases map[string]sample) {
	for name, c := range cases {
		if got := expand(kind, c.site); !c.matches(got) {
			t.Errorf("%s:\ngot  %s\nwant %s", name, got, c.want)
		}
	}
}

func TestEachConstructOfHLSIsFollowedOrReported(t *testing.T) {
	one := func(want string, lines ...string) sample { return sample{site{"/d/main": media(lines...)}, want} }
	check(t, cdni.HLS, map[string]sample{
		"parts and hints": one("main 2 1.0 1.1 k 1", "#EXT-X-PREFETCH:2", `#EXT-X-PART:URI="1.0"`, `#EXT-X-PART:URI="none",GAP=YES`, `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="1.1"`,
			`#EXT-X-PRELOAD-HINT:TYPE=KEY,URI="k"`, `#EXT-X-PRELOAD-HINT:TYPE=KEY,URI="https://drm.test/k"`, "1"),
		"what only looks like a link": one("main 1", "# see https://docs.test/", `#EXTINF:4,https://title.test/`, "1", `#EXT-X-MAP:URI="data:;base64,AA=="`,
			`#EXT-X-SESSION-DATA:DATA-ID="a",VALUE="https://about.test/"`, `#EXT-X-KEY:METHOD=NONE`, `#EXT-X-CUE-OUT:DURATION=30`, "#\xff"),
		"an unknown tag":          one("main 1 !econtent: the hls list http://w.test/d/main: line 2: URI of #EXT-X-NEW carries", `#EXT-X-NEW:URI="n"`, "1"),
		"a tag that is a URL":     one("main 1 !econtent", `#EXT-X-LOGO:https://w.test/logo.png`, "1"),
		"a vendor's tag":          one("main 1 !econtent", `#ACME-BEACON:kind=a,to="https://w.test/b"`, "1"),
		"an unknown attribute":    one("main 1 !econtent", `#EXT-X-DATERANGE:ID="a",X-URI="schedule.json"`, "1"),
		"a delta update":          one("main 9 !econtent", "#EXT-X-SKIP:SKIPPED-SEGMENTS=8", "9"),
		"lines that are at fault": one("main 1 4 !econtent: the hls list http://w.test/d/main: line 3: {$v}", "1", "{$v}", "\xff.ts", "rtmp://w.test/3", "4"),
		"another's segments": one("main 1 2 !eperm: left out, as not belonging to the upstream CDN that sent the trigger: 2 URLs at ads.test, such as https://ads.test/a",
			"1", "https://ads.test/a", "https://ads.test/b", "https://ads.test/a", "2"),
		"a comment before the header": {site{"/d/main": "## made by hand\n" + media("1")}, "main 1"},
		"variables": {site{
			"/d/main": "#EXTM3U\n" + `#EXT-X-DEFINE:NAME="a",VALUE="x"` + "\n" + variant + "v?k=b%2Fc+d",
			"/d/v":    media(`#EXT-X-DEFINE:IMPORT="a"`, `#EXT-X-DEFINE:QUERYPARAM="k"`, `#EXT-X-MAP:URI="{$a}.mp4"`, "{$a}/{$k}"),
		}, "main v?k=b%2Fc+d x.mp4 x/b/c+d"},
		"interstitials": {site{
			"/d/main": media(`#EXT-X-DATERANGE:ID="a",X-ASSET-URI="a"`, `#EXT-X-DATERANGE:ID="b",X-ASSET-LIST="l"`, "1"),
			"/d/a":    media("a1"), "/d/l": `{"ASSETS": [{"URI": "b", "DURATION": 4}]}`, "/d/b": media("b1"),
		}, "main a l 1 a1 b b1"},
		"steering": {site{"/d/main": `#EXTM3U` + "\n" + `#EXT-X-CONTENT-STEERING:SERVER-URI="s"`, "/d/s": `{"VERSION": 1, "RELOAD-URI": "s?n=2"}`}, "main s s?n=2"},
		"steering with clones": {site{"/d/main": `#EXTM3U` + "\n" + `#EXT-X-CONTENT-STEERING:SERVER-URI="s"`, "/d/s": `{"PATHWAY-CLONES": [{}]}`},
			"main s !econtent: the steering list http://w.test/d/s: its PATHWAY-CLONES"},
		"reports that lead on for ever": {site{
			"/d/main": media(`#EXT-X-RENDITION-REPORT:URI="a"`), "/d/a": media("a1", `#EXT-X-RENDITION-REPORT:URI="b"`), "/d/b": media("b1"),
		}, "main a a1 b"},
		"live":            {site{"/d/main": "#EXTM3U\n#EXTINF:4,\nv/7.ts\n#EXTINF:4,\nv/8.ts"}, "main v/7.ts v/8.ts ~v/*"},
		"an empty window": {site{"/d/main": "#EXTM3U\n#EXT-X-TARGETDURATION:4"}, "main ~"},
		"once live":       one("main $*/7.ts ~$$$*/*", "#EXT-X-MEDIA-SEQUENCE:7", "$*/7.ts"),
		"never live":      {site{"/d/main": "#EXTM3U\n#EXT-X-PLAYLIST-TYPE:VOD\n#EXT-X-MEDIA-SEQUENCE:7\n7.ts"}, "main 7.ts"},
	})
}

func TestEachConstructOfDASHIsFollowedOrReported(t *testing.T) {
	track := func(attributes, inside string) string {
		return `<Representation id="v" bandwidth="255"><SegmentTemplate ` + attributes + `>` + inside + `</SegmentTemplate></Representation>`
	}
	const twoSeconds = `mediaPresentationDuration="PT2S" xmlns:x="http://www.w3.org/1999/xlink"`
	plain := track(`media="$Number$" duration="1"`, "")
	within := func(want, body string) sample {
		return sample{site{"/d/main": dash(twoSeconds, onePeriod(body))}, want}
	}
	beside := func(want, body string) sample {
		return sample{site{"/d/main": dash(twoSeconds, body+onePeriod(plain))}, want}
	}
	timeline := func(runs string) string {
		return track(`media="$Number$-$Time$"`, "<SegmentTimeline>"+runs+"</SegmentTimeline>")
	}
	// The clock of a test starts at the year 2000.
	live := func(want, attributes, body string) sample {
		return sample{site{"/d/main": dash(`type="dynamic" availabilityStartTime="1999-12-31T23:58:20Z" `+attributes, onePeriod(body))}, want}
	}
	query := func(kind, attributes string) string {
		return fmt.Sprintf(`<%s schemeIdUri="urn:mpeg:dash:urlparam:2014"><up:UrlQueryInfo xmlns:up="urn:up" %s/></%[1]s>`, kind, attributes)
	}
	cases := map[string]sample{
		"format tags":          within("main 00FF-377-9 00FF-377-a", track(`media="$Bandwidth%04X$-$Bandwidth%o$-$Number%x$" duration="1" startNumber="9"`, "")),
		"fractions":            within("main 0 7 15", track(`media="$Time$" duration="7.5" timescale="10.0"`, "")),
		"an early start":       within("main 1 2 3", track(`media="$Number$" duration="1" eptDelta="-1"`, "")),
		"an offset below zero": within("main 1-0", track(`media="$Number$-$Time$" presentationTimeOffset="-1"`, `<SegmentTimeline><S d="1" r="-1"/></SegmentTimeline>`)),
		"a set's own start":    {site{"/d/main": dash(twoSeconds, `<Period><AdaptationSet initializationPrincipal="i">`+plain+`</AdaptationSet></Period>`)}, "main i 1 2"},
		"an end number":        {site{"/d/main": dash("", onePeriod(track(`media="$Number$" duration="1" endNumber="2"`, "")))}, "main 1 2"},
		"partial segments":     within("main 1.1 1.2 2.1", track(`media="$Number$.$SubNumber$"`, `<SegmentTimeline><S d="1" k="2"/><S d="1"/></SegmentTimeline>`)),
		"a bare ampersand":     within("main 1?a=b&c=d", track(`media="1?a=b&c=d"`, "")),
		"one that is at fault": within(`main 1 2 !econtent: the dash list http://w.test/d/main: representation "v": $Frame$`,
			track(`media="$Frame$" duration="1"`, "")+plain),
		"a bad time":             within("main 1-0 1 2 !econtent", timeline(`<S d="1"/><S t="soon" d="1"/>`)+plain),
		"a pattern of durations": within("main !econtent", timeline(`<S p="1" r="3"/>`)),
		"no end":                 {site{"/d/main": dash("", onePeriod(plain))}, "main !econtent"},
		"a file under a template": within("main 1 2 en.vtt", `<SegmentTemplate media="$Number$" duration="1"/><Representation/>`+
			`<Representation><BaseURL>en.vtt</BaseURL><SegmentBase/></Representation>`),
		"services and names": beside("main 1 2", `<ProgramInformation moreInformationURL="https://a.test/"><Source>https://a.test/</Source></ProgramInformation>`+
			`<UTCTiming schemeIdUri="urn:a" value="https://time.test/"/><ContentProtection><Laurl>https://drm.test/</Laurl></ContentProtection>`+
			`<EssentialProperty schemeIdUri="http://dashif.org/guidelines/trickmode" value="1"/><Period x:href="`+resolveToZero+`"/>`),
		"fonts, patches and sets": beside("main p f.woff i 1 2", `<PatchLocation>p</PatchLocation><SupplementalProperty xmlns:dvb="urn:dvb" dvb:url="f.woff"/><InitializationSet initialization="i"/>`),
		"an unknown element":      beside("main 1 2 !econtent: the dash list http://w.test/d/main: Poster carries a URI", `<Poster>https://w.test/p.jpg</Poster>`),
		"an unknown attribute":    beside("main 1 2 !econtent: the dash list http://w.test/d/main: Ad@assetUrl carries", `<Ad assetUrl="a.mp4"/>`),
		"a chain":                 beside("main 1 2 !econtent", `<SupplementalProperty schemeIdUri="urn:mpeg:dash:mpd-chaining:2016" value="next.mpd"/>`),
		"ranges in URLs":          beside("main 1 2 !econtent", `<BaseURL byteRange="$base$/$first$">./</BaseURL>`),
		"a second CDN":            beside("main 1 2 !eperm: left out, as not belonging to the upstream CDN that sent the trigger: 2 URLs at b.test", `<BaseURL>./</BaseURL><BaseURL>//b.test/</BaseURL>`),
		"essential queries": within("main i i?k=1&t=2 1?k=1&t=2", query("EssentialProperty", `queryString="k=1"`)+
			`<RequestParam queryTemplate="t=$query:b$" queryString="a=1&amp;b=2"/>`+track(`media="1" initialization="i"`, "")),
		"optional queries":      within("main 1?a 1?a&k=1", query("SupplementalProperty", `queryString="k=1"`)+track(`media="1?a"`, "")),
		"queries from a player": within("main 1 2 !econtent", query("EssentialProperty", `queryTemplate="p=$urn:gps$"`)+plain),
		"a live timeline":       live("main 1-60 2-62 ~*-*", "", timeline(`<S t="60" d="2" r="1"/>`)),
		"one that is open":      live("main 1-95 2-97 3-99 ~*-*", "", timeline(`<S t="95" d="2" r="-1"/>`)),
		"a window by the clock": live("main v/8 v/9 v/10 v/11 ~v/*", `timeShiftBufferDepth="PT20S"`, track(`media="$RepresentationID$/$Number$" duration="10"`, "")),
	}
	cases["remote elements"] = sample{site{
		"/d/main": dash(`mediaPresentationDuration="PT3S"`, `<Period xlink:href="p"/><Period><BaseURL>c/</BaseURL><AdaptationSet xlink:href="s"/></Period>`),
		"/d/p": `<Period duration="PT1S"><BaseURL>a/</BaseURL><AdaptationSet>` + plain + `</AdaptationSet></Period>` +
			`<Period duration="PT1S"><AdaptationSet><Representation><SegmentList xlink:href="l"/></Representation></AdaptationSet></Period>`,
		"/d/s": "<AdaptationSet>" + plain + "</AdaptationSet>", "/d/l": `<SegmentList><SegmentURL media="b"/></SegmentList>`,
	}, "main p a/1 l b s c/1"}
	cases["a remote element that leads to itself"] = sample{site{"/d/main": dash("", `<Period xlink:href="p"/>`), "/d/p": `<Period xlink:href="p"/>`}, "main p !econtent"}
	cases["other presentations"] = sample{site{
		"/d/main":    dash("", `<Location>x/again</Location><Period><ImportedMPD>i</ImportedMPD><EventStream><Event><InsertPresentation url="ad"/></Event></EventStream></Period>`),
		"/d/x/again": dash(twoSeconds, `<Location>third</Location>`+onePeriod(plain)), "/d/i": dash("", onePeriod(track(`media="i1"`, ""))), "/d/ad": dash("", onePeriod(track(`media="ad1"`, ""))),
	}, "main x/again i ad x/third x/1 x/2 i1 ad1"}
	synctest.Test(t, func(t *testing.T) { check(t, cdni.DASH, cases) })
}

func TestEachConstructOfSmoothIsFollowedOrReported(t *testing.T) {
	const stream = `<StreamIndex Url="Q({bitrate})/F({start time})"><QualityLevel Bitrate="5"/><c t="10" d="2"/><c/></StreamIndex>`
	one := func(want, attributes, body string) sample {
		return sample{site{"/d/main": "<SmoothStreamingMedia " + attributes + ">" + body + "</SmoothStreamingMedia>"}, want}
	}
	check(t, cdni.Smooth, map[string]sample{
		"live":                 one("main Q(5)/F(10) Q(5)/F(12) ~Q(5)/F(*)", `IsLive="true"`, stream),
		"clips":                one("main a/Manifest a/Q(5)/F(10) a/Q(5)/F(12)", "", `<Clip Url="a/Manifest">`+stream+"</Clip>"),
		"one that is at fault": one("main Q(5)/F(10) Q(5)/F(12) !econtent", "", strings.Replace(stream, "bitrate", "size", 1)+stream),
		"an unknown element":   one("main !econtent", "", `<Poster Url="p.jpg"/><Protection><Header>https://drm.test/</Header></Protection>`),
	})
}

// keyed notes which origins were sent the header Key.
type keyed struct {
	site
	got chan string
}

func (k keyed) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Header.Get("Key") != "" {
		k.got <- r.URL.Scheme + "://" + r.URL.Host
	}
	return k.site.RoundTrip(r)
}

func TestAManifestLeadsHeadersNeitherOffTLSNorToStrangers(t *testing.T) {
	for hosts, want := range map[string]string{"w.test b.test": "https://w.test https://b.test", "*": "https://w.test"} {
		k := keyed{site{"/main": "#EXTM3U\n" + variant + "http://w.test/a\n" + variant + "https://b.test/b\n" + variant + "https://ads.test/c"}, make(chan string, 4)}
		owns, _ := rewrite.ParseScope(strings.Fields(hosts)...)
		(&Expander{Transport: k, Limits: limits, Header: http.Header{"Key": {"k"}}}).Expand(t.Context(), owns, []cdni.Object{{Href: "https://w.test/main", Type: cdni.HLS}})
		var got []string
		for len(k.got) > 0 {
			got = append(got, <-k.got)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("with %s, it has gone to %q", hosts, got)
		}
	}
}
