package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// From each seed come an operator's config, an origin, viewers and purges, which run at a real cache. Three things must hold:
// after complete no viewer gets an old copy; viewers get the same with and without the shipped files; and nothing of another
// host goes. A config that follows the manual must end complete. TCDN_CONFIGS says how many seeds to run at each cache.
func TestGeneratedConfigs(t *testing.T) {
	t.Parallel()
	seeds, err := strconv.Atoi(os.Getenv("TCDN_CONFIGS"))
	if err != nil {
		seeds = 4
	}
	for _, kind := range cacheKinds {
		for seed := range uint64(seeds) {
			t.Run(fmt.Sprint(kind, "/", seed), func(t *testing.T) {
				t.Parallel()
				newTrial(t, kind, seed).run()
			})
		}
	}
}

// trial is one seed's.
type trial struct {
	*testing.T
	*rand.Rand
	*cache
	site      *site
	client    *cdni.Client
	parts     []part
	offManual bool
	// story says what has happened, for a failure.
	story []string
}

func pick[T any](r *trial, from ...T) T { return from[r.IntN(len(from))] }

func (r *trial) tell(format string, args ...any) {
	r.story = append(r.story, fmt.Sprintf(format, args...))
}

func newTrial(t *testing.T, kind string, seed uint64) *trial {
	r := &trial{T: t, Rand: rand.New(rand.NewPCG(8007, seed))}
	r.site = newSite(t, pick(r, "Xkey", "Surrogate-Key", "Cache-Tags", "X-Magento-Tags"))
	r.site.hidesTagsIn304, r.cache = r.IntN(2) == 0, newCache(t, kind, &r.site.origin)
	if kind == "nginx" { // It takes 4 KB of headers unless it is told otherwise.
		r.site.manyTags = 200
	}
	for _, p := range partsOf[kind] {
		odds := map[bool]int{false: 4, true: 12}[p.offManual]
		if r.IntN(odds) == 0 && !slices.ContainsFunc(r.parts, func(other part) bool { return p.clashes(other) || other.clashes(p) }) {
			r.parts, r.offManual, r.site.manyTags = append(r.parts, p), r.offManual || p.offManual, max(r.site.manyTags, p.manyTags)
			r.own.add(p.operator)
			r.tell("part: %s", p.name)
		}
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the operator's config is\n%+v\nwith tags in %s, and then:\n%s", r.own, r.site.tagHeader, strings.Join(r.story, "\n"))
		}
	})
	return r
}

func (r *trial) has(name string) bool {
	return slices.ContainsFunc(r.parts, func(p part) bool { return p.name == name })
}

// spellings returns the URLs by which this config serves a resource of w.test. The first is the one that the site links to.
func (r *trial) spellings(of *resource) []string {
	url := "https://w.test" + of.target()
	all := []string{url}
	for _, p := range r.parts {
		// Where a location has a key of its own, the other key joins nothing.
		ownKey := r.kind == "nginx" && (of.name == "video" && r.has("slices") || of.name == "script" && r.has("FastCGI") || of.name == "part" && r.has("SSI") ||
			of.name == "list" && r.offManual || of.name == "absent" && r.has("error pages") && p.name != "no query")
		if p.spell != nil && p.spell(url) != "" && !ownKey {
			all = append(all, p.spell(url))
		}
	}
	return all
}

// viewers returns the requests for a resource, in a random order.
func (r *trial) viewers(of *resource) (all []copyOf) {
	urls := r.spellings(of)
	odd := []func(string) string{replacing("w.test", "W.Test"), replacing("w.test", "w.test:443"), replacing("%C3%A9", "%c3%a9"), replacing("https", "http")}
	if r.kind != "trafficserver" { // It has no map rule for that.
		odd = append(odd, replacing("w.test", "w.test."))
	}
	for _, spell := range odd {
		if url := spell(urls[0]); url != "" {
			urls = append(urls, url)
		}
	}
	headers := []string{"Accept-Language: de", "Accept-Language: fr"}
	for _, p := range r.parts {
		if p.header != "" {
			headers = append(headers, p.header)
		}
	}
	for _, url := range urls {
		all = append(all, copyOf{url}, copyOf{url, pick(r, headers...)})
	}
	r.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all
}

func (r *trial) view(c *cache, viewer copyOf) served {
	got, err := c.fetch(viewer[0], viewer[1:]...)
	if err != nil {
		r.Errorf("%.60s: %v", viewer, err)
	}
	return got
}

func (r *trial) run() {
	// In some, the shipped file comes by a reload, to a cache that is full.
	r.bare = r.kind == "varnish" && r.IntN(6) == 0
	r.up()
	if r.bare {
		for _, each := range r.site.all {
			r.fillWith(each)
		}
		r.bare = false
		r.reload()
		r.tell("the include is added by a reload")
	} else {
		r.compareWithBare()
	}
	p := newProcess(r.T, "AS64500:0").configure(`upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test, "w.test:8080", www.w.test, alias.test]}]
downstreams: [{name: edge, pid: "AS64501:0", ` + keysOf(r.cache) + "}]").start()
	r.client = p.client(cdni.V2, "")
	for i := 0; i < 12 && !r.Failed(); i++ {
		r.purgeOne(pick(r, r.site.all...))
	}
	if name := r.site.leaked.Load(); name != nil {
		r.Errorf("the origin was sent %s", *name)
	}
}

// ofTheMoment are the headers that differ from one answer to the next, or by the port.
var ofTheMoment = []string{"Age", "Date", "Serial", "Via", "X-Varnish", "Connection", "Expires", "Accept-Ranges", "Content-Length"}

func (got served) String() string {
	header := got.header.Clone()
	for name, values := range header {
		// The lines of a list may be joined.
		if header[name] = []string{strings.Join(strings.FieldsFunc(strings.Join(values, " "), func(c rune) bool { return c == ',' || c == ' ' }), " ")}; slices.Contains(ofTheMoment, name) {
			delete(header, name)
		}
	}
	return fmt.Sprint(got.status, header, regexp.MustCompile(`XID: \d+`).ReplaceAllString(got.body, ""))
}

// holds reports whether a cache comes to answer a viewer without the origin. Some store an object a moment after they have served it.
func (r *trial) holds(c *cache, viewer copyOf) bool {
	for i := range 10 {
		if before := r.site.serial.Load(); serialOf(r.view(c, viewer)) <= before {
			return true
		}
		time.Sleep(time.Duration(i*i) * time.Millisecond)
	}
	return false
}

func serialOf(got served) int64 {
	serial, _ := strconv.ParseInt(got.header.Get("Serial"), 10, 64) // The cache's own answer has none.
	return serial
}

func (r *trial) compareWithBare() {
	bare := newCache(r.T, r.kind, r.origin)
	bare.own, bare.bare = r.own, true
	defer bare.up().stop()
	length := pick(r, 3000, 7000, 26000)
	if strings.Contains(r.own.plugins, "cache_range_requests") { // That plugin crashes on the longest, with or without tcdn.
		length = min(length, 7000)
	}
	viewers := []copyOf{{"https://w.test/news/a.html?" + strings.Repeat("a", length)}, {"https://w.test/.git"}, {"https://w.test/sale-50%-off"}}
	for _, each := range r.site.all {
		viewers = append(viewers, r.viewers(each)[:3]...)
	}
	for _, viewer := range viewers {
		without, with := r.view(bare, viewer), r.view(r.cache, viewer)
		if with.String() != without.String() {
			r.Errorf("%.60s gets\n%.500s\nand without the shipped files\n%.500s", viewer, with, without)
			return
		}
		// A URL that fills Varnish's workspace is served, but has no room for labels.
		if !strings.Contains(strings.ToLower(viewer[0]), "/live/") && len(viewer[0]) < 20000 && !r.holds(r.cache, viewer) && r.holds(bare, viewer) {
			r.Errorf("%.60s is stored only without the shipped files", viewer)
		}
	}
}

// fillWith returns the viewers of a resource, after each has asked for it.
func (r *trial) fillWith(of *resource) []copyOf {
	viewers := r.viewers(of)
	if of.name == "part" { // The page may be the first to ask for it.
		viewers = slices.Insert(viewers, r.IntN(2), copyOf{"https://w.test/esi/page"})
	}
	for _, viewer := range viewers {
		r.view(r.cache, viewer)
	}
	return viewers
}

// purgeOf returns a purge of any kind that names a resource, perhaps among much else.
func (r *trial) purgeOf(of *resource) *cdni.Trigger {
	var others []string
	for i := range pick(r, 0, 0, 3, 300) {
		others = append(others, fmt.Sprint("https://w.test/other/", i))
	}
	urls := r.spellings(of)
	if r.kind == "nginx" { // A URL that it has moved or tidied is purged by the name in its key, or with another query.
		urls = slices.DeleteFunc(urls, func(url string) bool { return !strings.HasPrefix(url, urls[0]) })
	}
	url := pick(r, urls...)
	folder := url[:strings.LastIndex(url, "/")+1]
	byURL := purge(append([]string{url}, others...)...)
	if r.kind == "trafficserver" {
		return byURL
	}
	return pick(r, byURL, byURL,
		triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: append([]string{of.tag()}, others...)}),
		triggerOf(cdni.Invalidate, cdni.Spec{Type: cdni.CCIDs, Values: []string{of.tag()}}),
		matching(cdni.Pattern, folder+"*"),
		matching(cdni.Pattern, "https://w.test/*"),
		matching(cdni.Pattern, "https://w.test/*/"+of.rest[:1]+"*"),
		matching(cdni.Regex, `^https://w\.test/`+of.folder+`/[a-z]`))
}

// interrupt reloads or restarts the cache, now and then.
func (r *trial) interrupt() {
	switch n := r.IntN(40); {
	case n < 2:
		r.reload()
		r.tell("a reload")
	case n < 3 || n < 6 && r.kind == "nginx":
		r.stop()
		r.up()
		r.tell("a restart")
	}
}

// overtake leaves a fetch of a resource under way, if one begins, and returns what lets it end.
func (r *trial) overtake(of *resource, viewer copyOf) (release func()) {
	if of.name != "stale" {
		r.await(r.create(purge("https://w.test" + of.target())))
	}
	held := &hold{of, r.IntN(2) == 0, make(chan struct{}), make(chan struct{})}
	r.site.held.Store(held)
	answered := make(chan struct{})
	go func() {
		defer close(answered)
		_, _ = r.fetch(viewer[0], viewer[1:]...) // It has come before the purge, and may get any copy, or a mix that is cut short.
	}()
	select {
	case <-held.reached:
	case <-answered:
	}
	r.tell("%q is being fetched; headers sent: %t", viewer, held.midway)
	return sync.OnceFunc(func() {
		r.site.held.Store(nil)
		close(held.release)
		<-answered
	})
}

func (r *trial) create(trigger *cdni.Trigger) string { return create(r.T, r.client, trigger) }

func (r *trial) await(location string) *cdni.Status {
	a, err := r.client.Get(r.Context(), location, cdni.Options{Wait: patience})
	must(r.T, err)
	if s := a.Status; s.State != cdni.Complete && (s.State != cdni.Processed || !r.offManual || s.Reason == "") {
		r.Errorf("a purge is %s: %s %s", s.State, s.Reason, describe(s))
	}
	return a.Status
}

func (r *trial) purgeOne(of *resource) {
	if of.name == "absent" && strings.Contains(r.own.keys, "slices") { // The manual says that slices of an unknown length are only processed.
		return
	}
	viewers := r.fillWith(of)
	r.tell("%s is asked for, first as %q", of.name, viewers[0])
	r.interrupt()
	release := func() {}
	if r.IntN(3) == 0 {
		release = r.overtake(of, viewers[0])
		defer release()
	}
	theirs := copyOf{"https://wxtest" + pick(r, "/news/a.html", "/shop/list", "/press/caf%C3%A9")}
	held := r.site.held.Load() == nil && r.holds(r.cache, theirs)

	version, trigger := of.version.Add(1), r.purgeOf(of)
	r.tell("version %d is purged by %.200v", version, fmt.Sprint(trigger.Specs[0].Items()))
	location := r.create(trigger)
	if r.kind == "trafficserver" { // A purge there waits for the fetch.
		release()
	}
	complete := r.await(location).State == cdni.Complete

	// Some viewers come while the old fetch is still under way.
	var early sync.WaitGroup
	for _, viewer := range viewers[:4] {
		early.Go(func() { r.expectVersion(complete, viewer, of, version) })
	}
	time.Sleep(time.Duration(r.IntN(20)) * time.Millisecond) // No outcome depends on how far they have come.
	release()
	early.Wait()
	if before := r.site.serial.Load(); held && serialOf(r.view(r.cache, theirs)) > before {
		r.Errorf("%s has gone", theirs)
	}
	r.interrupt()
	for _, viewer := range viewers {
		r.expectVersion(complete, viewer, of, version)
	}
}

func (r *trial) expectVersion(complete bool, viewer copyOf, of *resource, version int64) {
	if !complete {
		return
	}
	got := r.view(r.cache, viewer)
	if want := of.status(version); of.name == "absent" && got.status/100 != 3 && (got.status == http.StatusNotFound) != (want == http.StatusNotFound) {
		r.Errorf("%q gets %d after complete", viewer, got.status)
	}
	for _, found := range stamp.FindAllStringSubmatch(got.body, -1) {
		if found[1] == of.name && found[2] != fmt.Sprintf("%04d", version) {
			r.Errorf("%q gets version %s after the purge of %d is complete", viewer, found[2], version)
			return
		}
	}
}
