package objectlist

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/rewrite"
)

var limits = Limits{Size: 1 << 20, Depth: 4, Documents: 10, URLs: 1000, Time: time.Minute}

// site answers from memory, by path.
type site map[string]string

func (s site) RoundTrip(r *http.Request) (*http.Response, error) {
	document, ok := s[r.URL.Path]
	status := map[bool]int{true: http.StatusOK, false: http.StatusNotFound}[ok]
	return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader(document))}, nil
}

// expand returns what is found from /d/main, less that prefix, then after a ~ the pattern for a live stream, and then the errors.
func expand(kind cdni.ObjectType, s site) string {
	owns, _ := rewrite.ParseScope("w.test", "*.w.test")
	x := &Expander{Transport: s, Limits: limits}
	listing := x.Expand(context.Background(), owns, []cdni.Object{{Href: "http://w.test/d/main", Type: kind}})[0]
	found := strings.ReplaceAll(strings.Join(listing.URLs, " "), "http://w.test/d/", "")
	if listing.Live != "" {
		_, pattern, _ := strings.Cut(listing.Live, "the pattern http://w.test/d/")
		found += " ~" + pattern
	}
	for _, e := range listing.Errors {
		found += fmt.Sprintf(" !%s: %s", e.Code, e.Description)
	}
	return found
}

func dash(attributes, body string) string {
	return `<?xml version="1.0"?><MPD xmlns="urn:mpeg:dash:schema:mpd:2011" ` + attributes + `>` + body + `</MPD>`
}

func onePeriod(body string) string {
	return `<Period><AdaptationSet>` + body + `</AdaptationSet></Period>`
}

type sample struct {
	site site
	// want is all that is found, or else the end of it from a "!" on is a prefix.
	want string
}

func (s sample) matches(got string) bool {
	return got == s.want || strings.Contains(s.want, "!") && strings.HasPrefix(got, s.want)
}

var samples = []struct {
	name string
	kind cdni.ObjectType
	site site
	want string
}{
	{"every kind of HLS link", cdni.HLS, site{
		"/d/main": "#EXTM3U\n" + `#EXT-X-MEDIA:TYPE=AUDIO,NAME="a,URI=b",URI="en/a"` + "\n#EXT-X-MEDIA:TYPE=CLOSED-CAPTIONS\n" +
			`#EXT-X-I-FRAME-STREAM-INF:URI="i"` + "\n" + `#EXT-X-SESSION-DATA:URI="s.json"` + "\n#EXT-X-STREAM-INF:BANDWIDTH=1\n# a comment\nv?q=%7e\n",
		"/d/en/a": "#EXTM3U\n#EXTINF:4,\n../../top.aac\n#EXT-X-ENDLIST",
		"/d/i":    "#EXTM3U\n#EXT-X-BYTERANGE:9@0\n1.ts\n#EXT-X-BYTERANGE:9@9\n1.ts\n#EXT-X-ENDLIST",
		"/d/v": "#EXTM3U\n" + `#EXT-X-DEFINE:NAME="n",VALUE="x"` + "\n" + `#EXT-X-MAP:URI="a.mp4"` + "\n" + `#EXT-X-KEY:URI="skd://id"` + "\n" +
			`#EXT-X-KEY:URI="https://drm.test/k"` + "\n" + `#EXT-X-KEY:URI="k"` + "\n{$n}.ts#t=1\n#EXT-X-GAP\ngap.ts\n" + `#EXT-X-MAP:URI="b.mp4"` + "\nhttps://c.w.test/%7e.ts\n#EXT-X-ENDLIST",
	}, "main en/a i s.json v?q=%7e http://w.test/top.aac 1.ts a.mp4 k x.ts b.mp4 https://c.w.test/%7e.ts"},
	{"a playlist that leads to itself", cdni.HLS, site{"/d/main": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nmain"}, "main"},
	{"only what a player encodes is encoded", cdni.HLS, site{"/d/main": "#EXTM3U\na%2Fb (1)|.ts?é\n./x/../y%3B.ts\n?q\n%2e%2e/a b.ts\n#EXT-X-ENDLIST"},
		"main a%2Fb%20(1)|.ts?%C3%A9 y%3B.ts main?q !eperm"},
	{"a playlist that is cut short", cdni.HLS, site{"/d/main": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n"}, "main !econtent"},
	{"an error page", cdni.HLS, site{"/d/main": "<html>"}, "main !econtent: the hls list http://w.test/d/main: it does not start"},
	{"an unknown variable", cdni.HLS, site{"/d/main": "#EXTM3U\n{$v}"}, "main !econtent: the hls list http://w.test/d/main: line 2: {$v}"},

	{"numbered segments, the last one short", cdni.DASH, site{"/d/main": dash(`mediaPresentationDuration="PT0H0M08.1S"`, onePeriod(
		`<SegmentTemplate timescale="10" duration="40" startNumber="9" initialization="$RepresentationID$.i" media="$Bandwidth$-$Number%03d$$$"/>`+
			`<Representation id="a" bandwidth="5"/><Representation id="b" bandwidth="6"><SegmentTemplate duration="81"/></Representation>`))},
		"main a.i 5-009$ 5-010$ 5-011$ b.i 6-009$"},
	{"a timeline", cdni.DASH, site{"/d/main": dash(`mediaPresentationDuration="PT20S"`, onePeriod(`<Representation><SegmentTemplate media="$Time$"><SegmentTimeline>`+
		`<S t="1" d="2" r="1"/><S d="3" r="-1"/><S t="11" d="5" r="-1"/></SegmentTimeline></SegmentTemplate></Representation>`))}, "main 1 3 5 8 11 16"},
	{"periods", cdni.DASH, site{"/d/main": dash(`mediaPresentationDuration="PT6S"`, strings.NewReplacer("@", `<AdaptationSet><Representation><SegmentTemplate media="$Number$" duration="1"/></Representation></AdaptationSet></Period>`).
		Replace(`<Period><BaseURL>a/</BaseURL>@<Period start="PT1S" duration="PT3S"><BaseURL>b/</BaseURL>@<Period><BaseURL>c/</BaseURL>@`))}, "main a/1 b/1 b/2 b/3 c/1 c/2"},
	{"lists, whole files and two bases", cdni.DASH, site{"/d/main": dash("", `<BaseURL>x/</BaseURL><BaseURL> //y.w.test/ </BaseURL>`+onePeriod(
		`<Representation><BaseURL>all.mp4</BaseURL><SegmentBase><Initialization range="0-9"/></SegmentBase></Representation>`+
			`<Representation><SegmentList><Initialization sourceURL="i"/><SegmentURL media="1?a&amp;b"/></SegmentList></Representation>`))},
		"main x/all.mp4 http://y.w.test/all.mp4 x/i http://y.w.test/i x/1?a&b http://y.w.test/1?a&b"},
	{"a short manifest of endless URLs", cdni.DASH, site{"/d/main": dash("", onePeriod(`<Representation><SegmentTemplate media="$Number$"><SegmentTimeline>`+
		`<S d="1" r="9000000000000000000"/></SegmentTimeline></SegmentTemplate></Representation>`))}, " !ereject: the lists name more than 1000 URLs"},
	{"a great many elements", cdni.DASH, site{"/d/main": dash("", strings.Repeat("<Period/>", 300))}, " !ereject: a manifest has more elements"},
	{"much work that finds nothing", cdni.DASH, site{"/d/main": dash(`mediaPresentationDuration="PT0S"`, onePeriod(`<SegmentTemplate media="a"><SegmentTimeline>`+
		strings.Repeat(`<S d="1" r="-1"/>`, 100)+`</SegmentTimeline></SegmentTemplate>`+strings.Repeat(`<Representation/>`, 100)))}, " !ereject: the lists have more than"},

	{"Smooth Streaming", cdni.Smooth, site{"/d/main": `<?xml version="1.0" encoding="utf-16"?><SmoothStreamingMedia>` +
		`<StreamIndex Url="Q({Bitrate},{CustomAttributes})/F(v={start_time})"><QualityLevel Bitrate="5"><CustomAttributes><Attribute Name="n" Value="1"/></CustomAttributes></QualityLevel>` +
		`<c t="10" d="2" r="2"/><c d="3"/><c t="30"/></StreamIndex></SmoothStreamingMedia>`}, "main Q(5,n=1)/F(v=10) Q(5,n=1)/F(v=12) Q(5,n=1)/F(v=14) Q(5,n=1)/F(v=30)"},
	{"the wrong kind of manifest", cdni.Smooth, site{"/d/main": dash("", "")}, "main !econtent"},

	{"text", cdni.TextList, site{"/d/main": "# sale\n\n  http://w.test/d/a b \t\nhttp://w.test/d/é\n"}, "a b é"},
	{"text that is no URL", cdni.TextList, site{"/d/main": "http://w.test/d/a\nNot found\n"}, "a !espec: not an absolute"},
	{"JSON in a ring", cdni.JSONList, site{"/d/main": `[{"href":"http://w.test/d/a"},{"href":"http://w.test/d/main","type":"JSON"}]`}, "a"},
	{"null", cdni.JSONList, site{"/d/main": `null`}, " !econtent"},
	{"broken JSON", cdni.JSONList, site{"/d/main": `[{"href":1}]`}, " !econtent: the json list http://w.test/d/main: [0].href must be a string"},
}

func TestFormatsHoweverTheyAreSaved(t *testing.T) {
	wide := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder()
	for _, c := range samples {
		for saved, save := range map[string]func(string) string{
			"clean":  func(s string) string { return s },
			"BOM":    func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
			"UTF-16": func(s string) string { s, _ = wide.String(s); return s },
		} {
			s := site{}
			for path, document := range c.site {
				s[path] = save(document)
			}
			if got := expand(c.kind, s); !(sample{s, c.want}).matches(got) {
				t.Errorf("%s, %s:\ngot  %s\nwant %s", c.name, saved, got, c.want)
			}
		}
	}
}

func TestLoopbackIsFetchedOnlyIfAllowed(t *testing.T) {
	var fetches atomic.Int32
	origin := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { fetches.Add(1) }))
	defer origin.Close()
	owns, _ := rewrite.ParseScope("*")
	for want, allow := range []bool{false, true} {
		x := &Expander{Transport: exchange.NewTransport(exchange.Options{Guard: &exchange.Guard{Private: allow}}), Limits: limits}
		errs := x.Expand(t.Context(), owns, []cdni.Object{{Href: origin.URL, Type: cdni.TextList}})[0].Errors
		if int(fetches.Load()) != want || allow != (errs == nil) || !allow && !strings.Contains(errs[0].Description, "private address") {
			t.Errorf("allow-private %v: %d fetches, errors %v", allow, fetches.Load(), errs)
		}
	}
}

func TestTimeSpentWaitingForMemoryDoesNotCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var memory budget.Pool
		memory.Resize(128 << 20)
		ctx, first := memory.Begin(t.Context(), "studio")
		first.Add(1 << 20)
		first.Wait(ctx)
		time.AfterFunc(time.Hour, first.End)

		owns, _ := rewrite.ParseScope("w.test")
		x := &Expander{Transport: site{"/main": "http://w.test/a\n" + strings.Repeat("#\n", 300<<10)}, Limits: limits}
		ctx, _ = memory.Begin(t.Context(), "studio")
		began := time.Now()
		got := x.Expand(ctx, owns, []cdni.Object{{Href: "http://w.test/main", Type: cdni.TextList}})[0]
		if len(got.URLs) != 1 || got.Errors != nil || time.Since(began) != time.Hour {
			t.Errorf("after %s: %+v", time.Since(began), got)
		}
	})
}
