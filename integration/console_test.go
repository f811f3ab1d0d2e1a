package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestTheConsoleInABrowser(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	east, west, south := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V1).up(t), newEdge(t, "AS64503:0", cdni.Ext).up(t)
	p := newProcess(t, "AS64500:0").configure(fmt.Sprintf(`upstreams:
  - {name: studio, pid: "AS64496:1", token: studio-token, hosts: [video.example.com, www.example.com]}
  - {name: news, pid: "AS64497:1", token: news-token, hosts: [news.example.org]}
downstreams:
  - {%s, poll: 50ms, rewrite: [{from: video.example.com, to: east.example.net/studio/}]}
  - {%s, poll: 50ms, rewrite: [{from: video.example.com, to: west.example.net}]}
  - {%s, poll: 50ms, hosts: [video.example.com], breaker: {open-for: 3s}}`, east.entry("east"), west.entry("west"), south.entry("south"))).start()
	studio, news, origin := p.client(cdni.V2, "studio-token"), p.client(cdni.V1, "news-token"), p.admin
	b.do(chromedp.Navigate(origin))
	b.sees("body", "No trigger is open.", "No triggers yet", "Live")

	for _, name := range []string{"index.html", "css/site.css", "sport/results.html"} {
		finish(t, news, create(t, news, purge("https://news.example.org/"+name)), "complete")
	}
	finish(t, studio, create(t, studio, &cdni.Trigger{Action: cdni.Invalidate, Specs: []cdni.Spec{
		{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{Expr: "https://www.example.com/press/*"}},
	}}), "complete")
	finish(t, studio, create(t, studio, purge("https://news.example.org/front.jpg")), "failed eperm@AS64500:0")
	west.Misbehave(endcdn.Faults{Refuse: "poster"})
	south.Misbehave(endcdn.Faults{Status: http.StatusServiceUnavailable})
	stuck := create(t, studio, purge("https://video.example.com/trailer.mp4", "https://video.example.com/poster.jpg"))
	unwanted := create(t, studio, purge("https://video.example.com/teaser.mp4"))
	row := func(location string) string { return `.row[data-key="` + path.Base(location) + `"]` }

	b.sees("#verdict", "2 legs failed at tcdn itself, west.", "2 triggers open, held up by south (breaker")
	b.sees("[data-downstream=south]", "2 open legs", "HTTP 503")
	b.sees("[data-downstream=east]", "breaker closed", "no backlog")
	b.sees("[data-upstream=news]", "3 accepted")
	b.click(row(stuck))
	b.sees(".answer", "Not done everywhere: waiting for south; failed at west.")
	b.sees("[data-leg=east]", "complete", "https://video.example.com/trailer.mp4 https://east.example.net/studio/trailer.mp4")
	b.sees("[data-leg=west] .errors", "Errors at AS64502:0", "ecdn", "https://video.example.com/poster.jpg")
	b.sees(".events", "accepted from studio", "setbacks, the last: HTTP 503", "failed with ecdn at AS64502:0")
	b.shoot("narrow", "light", 390, 1600)
	b.shoot("dark", "dark", 1360, 960)
	b.shoot("console", "light", 1360, 1010)

	b.fill("[name=q]", "www.example.com/press/2026.html")
	b.counts(".row", 1)
	b.sees(".row", "https://www.example.com/press/*")
	b.fill("[name=q]", "\b")
	b.counts(".row", 7)
	b.fill("[name=upstream]", "studio")
	b.counts(".row", 4)
	b.fill("[name=state]", "failed")
	b.counts(".row", 1)
	b.sees(".row", "front.jpg")
	b.click(`[data-key="backlog open leg south"]`)
	b.counts(".row", 2)

	b.click(row(unwanted))
	b.sees("#detail .root", "teaser.mp4")
	b.click("[data-key=cancel]")
	b.click("#confirm .danger")
	b.sees(".answer", "Cancelled before it was done at south.")
	b.counts(".row", 1)

	b.click("[data-downstream=south] button")
	b.sees("[data-downstream=south]", "paused", "Resume")
	south.Misbehave(endcdn.Faults{})
	b.click(row(stuck))
	b.sees("[data-leg=south]", "an operator has paused delivery to it")
	b.click("[data-downstream=south] button")
	b.sees(".answer", "Failed at west.")
	b.sees("#verdict", "No trigger is open.")

	west.Misbehave(endcdn.Faults{})
	b.click("[data-leg=west] button")
	b.sees(".answer", "This purge was carried out at west.")
	if jobs := west.Jobs(); fmt.Sprint(jobs[len(jobs)-1].Trigger.Specs[0].Values) != "[https://west.example.net/poster.jpg]" {
		t.Errorf("the retry was %+v", jobs[len(jobs)-1].Trigger)
	}

	const markup = `https://www.example.com/<img/src=x/onerror=alert(1)>`
	b.do(chromedp.Navigate(origin + "/#trigger=" + path.Base(create(t, studio, purge(markup)))))
	b.sees("#detail .root", markup)
	b.sees("#list", markup)
	b.counts("img", 0)

	must(t, p.signal(os.Interrupt))
	b.sees("#link", "Out of date")
	b.keptTo(origin)
}

func TestTheConsoleLosesNoClick(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	p := newProcess(t, "AS64500:0").configure(studio + "downstreams: [{" + newEdge(t, "AS64501:0", cdni.V2).entry("east") + "}]").start()
	client := p.client(cdni.V2, "")
	first := path.Base(create(t, client, purge("https://w.test/first")))
	b.do(chromedp.Navigate(p.admin + "/#state=pending,active,cancelling"))
	b.sees("#list", "w.test/first")

	if left := evaluate[string](b, `new Promise(done => {
		const q = document.querySelector('[name=q]');
		addEventListener('hashchange', () => done(q.value), {once: true});
		q.value = 'first';
		q.dispatchEvent(new Event('input', {bubbles: true}));
		document.querySelector('h1 a').click();
	})`); left != "" {
		t.Fatalf("a link that clears the search was clicked just after a key, and the search is for %q", left)
	}

	// The list changes while the button is down.
	x, y := b.aim(".row")
	b.do(chromedp.MouseEvent(chromedp.MousePressed, x, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
	create(t, client, purge("https://w.test/second"))
	searches := b.asked("/triggers?")
	eventually(t, "the page has had the new list", func() bool { return b.asked("/triggers?") > searches+1 })
	b.do(chromedp.MouseEvent(chromedp.MouseReleased, x, y, chromedp.ButtonLeft, chromedp.ClickCount(1)))
	if hash := evaluate[string](b, `location.hash`); hash != "#trigger="+first {
		t.Errorf("the click has led to %q", hash)
	}
	b.sees("#list", "w.test/second")
}

func TestTheConsoleAsksForTheToken(t *testing.T) {
	t.Parallel()
	b, p := newBrowser(t), newProcess(t, "AS64500:0")
	p.admins = "token: open-sesame"
	p.configure(studio + "downstreams: [{" + newEdge(t, "AS64501:0", cdni.V2).entry("east") + "}]").start()
	b.do(chromedp.Navigate(p.admin))
	b.sees("#login", "Sign in")
	b.fill("#token", "guess\r")
	b.sees("#refused", "That is not the token.")
	b.fill("#token", "open-sesame\r")
	b.sees("[data-downstream=east]", "breaker closed")
	b.do(chromedp.Reload())
	b.sees("[data-downstream=east]", "breaker closed")
	b.keptTo(p.admin)
}

func TestAPageOfAnotherSiteCannotActOrRead(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	p := newProcess(t, "AS64500:0").configure(studio + "downstreams: [{" + newEdge(t, "AS64501:0", cdni.V2).entry("east") + "}]").start()
	pause := p.admin + "/api/downstreams/east/pause"
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `<!doctype html><form method=post action=%q><button>Go</button></form>`, pause) // The test fails below.
	}))
	defer other.Close()
	b.do(chromedp.Navigate(other.URL))
	if evaluate[bool](b, `fetch(%q).then(r => true, () => false)`, p.admin+"/api/overview") {
		t.Error("it can read the overview")
	}
	evaluate[bool](b, `fetch(%q, {method: 'POST', mode: 'no-cors'}).then(r => true, () => false)`, pause)
	if answer := b.follow("button"); answer.Status != http.StatusForbidden {
		t.Errorf("its form got %d", answer.Status)
	}
	eventually(t, "both posts are refused", func() bool { return strings.Count(p.logged(), "a page of another site may not act here") == 2 })
	if strings.Contains(p.logged(), "paused by an operator") {
		t.Error("it paused a downstream")
	}
}

func TestTheConsoleAndTheCommandLineShowWhatWasReadBack(t *testing.T) {
	t.Parallel()
	b, east := newBrowser(t), newEdge(t, "AS64501:0", cdni.V2).up(t)
	p := newProcess(t, "AS64500:0").configure(studio + fmt.Sprintf(`downstreams: [{%s, verify: {edges: ["http://%s", "http://%s"]}}]`,
		east.entry("east"), east.address, freeAddress(t))).start()
	const seen = "ead back: 1 fresh, 0 stale, 1 unknown"
	out, exit := tcdn(t, "purge", "--wait", "--server", "http://"+p.address, page)
	if exit != 0 || !strings.Contains(out, seen) {
		t.Errorf("exit %d:\n%s", exit, out)
	}
	b.do(chromedp.Navigate(p.admin))
	b.click(".row")
	b.sees("[data-leg=east] .verified", seen)
}
