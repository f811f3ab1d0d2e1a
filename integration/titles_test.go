package integration

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/rewrite"
)

// title is a folder that ffmpeg packages into. Its files are the truth.
type title struct {
	t   *testing.T
	dir string
}

const (
	picture = "-f lavfi -i testsrc=size=64x48:rate=5 "
	sound   = "-f lavfi -i sine=sample_rate=8000 "
	// twoVideos makes two pictures and a sound, with a key frame each second.
	twoVideos = "-map 0:v -map 0:v -map 1:a -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 5 -b:v:0 20k -b:v:1 40k -c:a aac -b:a 16k "
	oneVideo  = "-map 0:v -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g 5 -b:v 20k "
	onDemand  = picture + sound + twoVideos + "-t 5.4 "
	ladder    = "-f hls -hls_time 1 -master_pl_name main.m3u8 -var_stream_map v:0,agroup:a|v:1,agroup:a|a:0,agroup:a "
	dashSets  = "-f dash -seg_duration 1 -adaptation_sets id=0,streams=v|id=1,streams=a "
)

func newTitle(t *testing.T) title {
	if _, err := exec.LookPath("ffmpeg"); err != nil {
		t.Skip("ffmpeg is not installed")
	}
	return title{t, t.TempDir()}
}

// ffmpeg takes | for a space within an argument.
func (m title) ffmpeg(line string) *exec.Cmd {
	args := strings.Fields("-nostdin -loglevel error " + line)
	for i := range args {
		args[i] = strings.ReplaceAll(args[i], "|", " ")
	}
	cmd := exec.CommandContext(m.t.Context(), "ffmpeg", args...)
	cmd.Dir = m.dir
	return cmd
}

func (m title) pack(line string) {
	m.t.Helper()
	if out, err := m.ffmpeg(line).CombinedOutput(); err != nil {
		m.t.Fatalf("%v\n%s", err, out)
	}
}

func (m title) edit(name string, change func(string) string) {
	text, _ := os.ReadFile(filepath.Join(m.dir, name)) // One that is missing is made.
	must(m.t, os.WriteFile(filepath.Join(m.dir, name), []byte(change(string(text))), 0o600))
}

// files leaves out what ffmpeg is still writing, and the FragmentInfo of Smooth, which no manifest names.
func (m title) files() (urls []string) {
	_ = fs.WalkDir(os.DirFS(m.dir), ".", func(name string, d fs.DirEntry, err error) error { // ffmpeg may be renaming one.
		if err == nil && !d.IsDir() && !strings.HasSuffix(name, ".tmp") && !strings.HasSuffix(name, "/temp") && !strings.Contains(name, "FragmentInfo") {
			urls = append(urls, "https://w.test/"+name)
		}
		return nil
	})
	slices.Sort(urls)
	return urls
}

func listsTrigger(manifests ...string) *cdni.Trigger {
	spec := cdni.Spec{Type: cdni.ObjectList}
	for _, name := range manifests {
		kind := map[string]cdni.ObjectType{".m3u8": cdni.HLS, ".mpd": cdni.DASH, "": cdni.Smooth}[filepath.Ext(name)]
		spec.Objects = append(spec.Objects, cdni.Object{Href: "https://w.test/" + name, Type: kind})
	}
	return triggerOf(cdni.Purge, spec)
}

// fetchingFrom returns the upstream whose lists a handler has.
func fetchingFrom(t *testing.T, h http.Handler) string {
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return strings.Replace(studio, "hosts:", fmt.Sprintf("fetch: {origin: %q}, hosts:", server.URL), 1)
}

// purge returns the status, and what a downstream that takes seven URLs at a time was sent.
func (m title) purge(want string, manifests ...string) (status *cdni.Status, sent []string) {
	m.t.Helper()
	end := newEdge(m.t, "AS64501:0", cdni.V1).up(m.t)
	upstream := fetchingFrom(m.t, http.FileServer(http.Dir(m.dir)))
	c := newProcess(m.t, "AS64500:0").configure(upstream+"downstreams: [{"+end.entry("end")+", poll: 20ms, limits: {batch: 7}}]").start().client(cdni.V2, "")
	status = finish(m.t, c, create(m.t, c, listsTrigger(manifests...)), want)
	for _, j := range end.Jobs() {
		sent = append(sent, j.Trigger.Specs[0].Values...)
	}
	slices.Sort(sent)
	return status, sent
}

func TestATitleThatFFmpegHasPackagedIsPurgedToItsLastFile(t *testing.T) {
	t.Parallel()
	subtitles := saved(t, "en.srt", "1\n00:00:00,500 --> 00:00:01,500\nOne\n\n2\n00:00:03,000 --> 00:00:04,500\nTwo\n")
	key := saved(t, "secret.key", "0123456789abcdef")
	const tiles = picture + "-vf fps=1,tile=2x1 -frames:v 3 tile-%d.jpg"
	for name, c := range map[string]struct {
		manifests, line string
		then            func(title)
	}{
		"HLS in TS":          {"main.m3u8", onDemand + ladder + "-hls_playlist_type vod v%v.m3u8", nil},
		"HLS with no type":   {"main.m3u8", onDemand + ladder + "-hls_list_size 0 v%v.m3u8", nil},
		"HLS in fMP4":        {"main.m3u8", onDemand + ladder + "-hls_playlist_type event -hls_segment_type fmp4 v%v/index.m3u8", nil},
		"HLS in byte ranges": {"main.m3u8", onDemand + ladder + "-hls_playlist_type vod -hls_segment_type fmp4 -hls_flags single_file v%v.m3u8", nil},
		"HLS with subtitles": {"main.m3u8", picture + "-i " + subtitles + " " + oneVideo + "-map 1:s -c:s webvtt -t 5 -f hls -hls_time 1 -hls_playlist_type vod " +
			"-master_pl_name main.m3u8 -var_stream_map v:0,s:0,sgroup:s v%v.m3u8", nil},
		"HLS encrypted": {"main.m3u8", onDemand + ladder + "-hls_playlist_type vod -hls_key_info_file " + saved(t, "info", "secret.key\n"+key+"\n") + " v%v.m3u8",
			func(m title) { m.edit("secret.key", func(string) string { return "0123456789abcdef" }) }},
		"HLS with thumbnails": {"main.m3u8", onDemand + ladder + "-hls_playlist_type vod v%v.m3u8", func(m title) {
			m.pack(tiles)
			m.edit("main.m3u8", func(s string) string { return s + `#EXT-X-IMAGE-STREAM-INF:BANDWIDTH=9,URI="tiles.m3u8"` })
			m.edit("tiles.m3u8", func(string) string {
				return "#EXTM3U\n#EXT-X-IMAGES-ONLY\n#EXT-X-TILES:LAYOUT=2x1\n#EXTINF:2,\ntile-1.jpg\n#EXTINF:2,\ntile-2.jpg\n#EXTINF:2,\ntile-3.jpg\n#EXT-X-ENDLIST"
			})
		}},
		"DASH by number":      {"main.mpd", onDemand + dashSets + "main.mpd", nil},
		"DASH by time":        {"main.mpd", picture + oneVideo + "-t 5.4 -f dash -seg_duration 1 -media_seg_name $RepresentationID$-$Bandwidth$-$Time$.m4s main.mpd", nil},
		"DASH by duration":    {"main.mpd", picture + oneVideo + "-t 5.4 -f dash -seg_duration 1 -use_timeline 0 main.mpd", nil},
		"DASH in a list":      {"main.mpd", onDemand + dashSets + "-use_template 0 main.mpd", nil},
		"DASH in byte ranges": {"main.mpd", onDemand + dashSets + "-single_file 1 main.mpd", nil},
		"DASH encrypted": {"main.mpd", onDemand + dashSets + "-format_options encryption_scheme=cenc-aes-ctr:encryption_key=" + strings.Repeat("ab", 16) +
			":encryption_kid=" + strings.Repeat("cd", 16) + " main.mpd", nil},
		"DASH with thumbnails and subtitles": {"main.mpd", onDemand + dashSets + "main.mpd", func(m title) {
			m.pack(tiles)
			m.pack("-i " + subtitles + " en.vtt")
			m.edit("main.mpd", strings.NewReplacer("</Period>", `<AdaptationSet mimeType="image/jpeg"><SegmentTemplate media="tile-$Number$.jpg" duration="2"/><Representation id="t"/></AdaptationSet>`+
				`<AdaptationSet mimeType="text/vtt"><Representation id="en"><BaseURL>en.vtt</BaseURL></Representation></AdaptationSet></Period>`).Replace)
		}},
		"DASH and HLS on the same segments": {"main.mpd master.m3u8", onDemand + dashSets + "-hls_playlist 1 main.mpd", nil},
		// With sound, ffmpeg gives the pictures other times in their file names than in the manifest, which no player could play.
		"Smooth": {"film/Manifest", picture + oneVideo + "-map 0:v -b:v:1 40k -t 5.4 -f smoothstreaming -min_frag_duration 1000000 film", nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			m := newTitle(t)
			if m.pack(c.line); c.then != nil {
				c.then(m)
			}
			if _, sent := m.purge("complete", strings.Fields(c.manifests)...); !slices.Equal(sent, m.files()) || len(sent) < 4 {
				t.Errorf("it has purged\n%q\nof\n%q", sent, m.files())
			}
		})
	}
}

func TestWhatALiveWindowLeavesOutIsCoveredByThePatternThatIsNamed(t *testing.T) {
	t.Parallel()
	for manifest, line := range map[string]string{
		"main.m3u8":   ladder + "-hls_list_size 3 -hls_flags temp_file v%v/index.m3u8",
		"main.mpd":    dashSets + "-window_size 3 -extra_window_size 100000 main.mpd",
		"tv/Manifest": "-f smoothstreaming -min_frag_duration 1000000 -window_size 3 -extra_window_size 100000 tv",
	} {
		t.Run(manifest, func(t *testing.T) {
			t.Parallel()
			m := newTitle(t)
			encoder := m.ffmpeg("-readrate 20 " + picture + sound + twoVideos + line)
			must(t, encoder.Start())
			eventually(t, "the window has moved on", func() bool { return len(m.files()) > 40 })
			must(t, encoder.Process.Kill())
			_ = encoder.Wait() // It was killed, so that it writes no end.

			status, sent := m.purge("processed", manifest)
			patterns := regexp.MustCompile(`https://\S*\*\S*`).FindAllString(status.Reason, -1)
			for _, url := range m.files() {
				covers := func(expr string) bool {
					pattern, err := rewrite.ParsePattern(cdni.Match{Expr: expr})
					must(t, err)
					u, err := rewrite.ParseURL(url)
					return err == nil && pattern.Matches(u)
				}
				if !slices.Contains(sent, url) && !slices.ContainsFunc(patterns, covers) {
					t.Errorf("%s is left out, with the reason: %s", url, status.Reason)
				}
			}
			if strays := slices.DeleteFunc(slices.Clone(sent), func(url string) bool { return slices.Contains(m.files(), url) }); len(strays) > 0 || len(sent) < 4 || len(sent) > 30 {
				t.Errorf("it has purged %d, and these do not exist: %q", len(sent), strays)
			}
		})
	}
}

func TestExplainSumsAPlaylistUpByRendition(t *testing.T) {
	t.Parallel()
	m := newTitle(t)
	m.pack(onDemand + ladder + "-hls_playlist_type vod v%v.m3u8")
	m.edit("v0.m3u8", strings.NewReplacer("#EXT-X-ENDLIST", `#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://id"`+"\n#EXTINF:1,\nhttps://ads.test/1.ts\n#EXT-X-ENDLIST").Replace)
	p := newProcess(t, "AS64500:0").configure(fetchingFrom(t, http.FileServer(http.Dir(m.dir))) + "downstreams: [{" + newEdge(t, "AS64501:0", cdni.V1).entry("end") + ", limits: {batch: 5}}]")
	args := []string{"explain", "--config", p.configPath(), "--playlist", "https://w.test/main.m3u8"}
	expectOutput(t, args, 2, fmt.Sprintf("stands for %d URLs", len(m.files())), "7  variant, 64x48", "audio", "skipped, since it is an encryption key", "skd://id", "eperm", "https://ads.test/1.ts", "is sent 5 requests")
	if e := printed[inspect.Explanation](t, command(t, args...), 2); len(e.Lists) != 1 || len(e.Lists[0].Groups) != 5 {
		t.Errorf("got %+v", e.Lists)
	}
}

// anonymousMemory returns what the process has now, its mapped store aside.
func (p *process) anonymousMemory() int {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.cmd.Process.Pid)) // Only Linux has it.
	if found := regexp.MustCompile(`RssAnon:\s*(\d+) kB`).FindSubmatch(status); found != nil {
		kilobytes, _ := strconv.Atoi(string(found[1])) // It has only digits.
		return kilobytes << 10
	}
	return 0
}

// TCDN_OBJECTS=250000 makes it a long film, and logs the memory that each node has taken.
func TestALargeTitlePassesTwoNodesToVarnish(t *testing.T) {
	t.Parallel()
	const renditions = 10
	objects, _ := strconv.Atoi(os.Getenv("TCDN_OBJECTS"))
	each := max(objects, 5000) / renditions
	segment := func(rendition, n int) string {
		return fmt.Sprintf("https://w.test/films/a-very-long-film/cmaf/rendition-%d/segment-%06d.m4s", rendition, n)
	}
	varnish := newCache(t, "varnish", newOrigin(t)).up()
	back := newProcess(t, "AS64501:0").configure(fmt.Sprintf("limits: {items: %d}\n", 3*each) + `upstreams: [{name: front, pid: "AS64500:0", hosts: [w.test]}]` +
		"\n" + `downstreams: [{name: edge, pid: "AS64502:0", ` + keysOf(varnish) + "}]").start()
	mpd := fmt.Sprintf(`<MPD mediaPresentationDuration="PT%dS"><Period><AdaptationSet><SegmentTemplate duration="1" media="films/a-very-long-film/cmaf/rendition-$RepresentationID$/segment-$Number%%06d$.m4s"/>`, each)
	var watched []string
	for r := range renditions {
		mpd += fmt.Sprintf(`<Representation id="%d"/>`, r)
		watched = append(watched, segment(r, 1), segment(r, each/2), segment(r, each))
	}
	upstream := fetchingFrom(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprint(w, mpd, "</AdaptationSet></Period></MPD>")
	}))
	front := newProcess(t, "AS64500:0").configure(upstream + "downstreams: [{" + back.entry("back", cdni.V2) + ", timeout: 1m}]").start()
	spared := segment(0, each+1)
	for _, url := range append(watched, spared) {
		fill(t, func(url string) string { return varnish.get(url) }, url)
	}
	c := front.client(cdni.V2, "")
	location, peaks := create(t, c, listsTrigger("main.mpd")), [2]int{}
	for finished := false; !finished; {
		for i, p := range []*process{front, back} {
			peaks[i] = max(peaks[i], p.anonymousMemory())
		}
		a, err := c.Get(t.Context(), location, cdni.Options{})
		must(t, err)
		finished = a.Status.State.Finished()
	}
	finish(t, c, location, "complete")
	t.Logf("%d objects: the two nodes had up to %d and %d MiB", each*renditions, peaks[0]>>20, peaks[1]>>20)
	if stale := slices.DeleteFunc(watched, func(url string) bool { return varnish.get(url) != "HIT" }); len(stale) > 0 || varnish.get(spared) != "HIT" {
		t.Errorf("these are still cached: %q", stale)
	}
}
