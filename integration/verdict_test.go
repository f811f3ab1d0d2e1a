package integration

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/go-jose/go-jose/v4"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/testsize"
	"github.com/tcdn/tcdn/store"
)

const allWell = "No failure is outstanding."

func (b *browser) isGreen() {
	b.t.Helper()
	b.sees("body:not(.stale) #verdict .good", allWell)
}

func (b *browser) isGrey(why string) {
	b.t.Helper()
	b.sees(".stale #link", "Out of date: "+why)
	b.counts("#verdict .good", 0)
}

// dismisses fills in the dialog that a button opens.
func (b *browser) dismisses(button, note string) {
	b.t.Helper()
	b.click(button)
	b.sees("#confirm", "Dismiss")
	b.shoot("dismissing", "light", 1360, 860)
	b.fill("#note", note+"\r")
	b.counts("#confirm[open]", 0)
}

func TestTheConsoleIsGreyWheneverItIsNotCurrent(t *testing.T) {
	t.Parallel()
	b, p, file := newBrowser(t), newProcess(t, "AS64500:0"), to(newEdge(t, "AS64501:0", cdni.V2))
	p.admins = "token: first"
	admin, err := url.Parse(p.configure(file).start().admin)
	must(t, err)
	// A proxy in front meddles with the requests for one route.
	type meddling struct {
		route  string
		answer http.HandlerFunc
	}
	var meddle atomic.Pointer[meddling]
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if m := meddle.Load(); m != nil && r.URL.Path == m.route {
			m.answer(w, r)
			return
		}
		httputil.NewSingleHostReverseProxy(admin).ServeHTTP(w, r)
	}))
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
	})
	b.do(chromedp.Navigate(front.URL))
	b.sees("#login", "Sign in")
	b.fill("#token", "first\r")
	b.isGreen()
	b.shoot("well", "light", 1360, 600)

	status := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
	}
	released := make(chan struct{})
	hang := func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-released:
		case <-r.Context().Done():
		}
	}
	for _, c := range []struct {
		meddling
		why string
	}{
		{meddling{"/api/overview", status(http.StatusBadRequest)}, "HTTP 400"},
		{meddling{"/api/overview", status(http.StatusOK)}, "tcdn does not answer"},
		{meddling{"/api/failures", status(http.StatusBadGateway)}, "HTTP 502"},
		{meddling{"/api/overview", hang}, "waiting for tcdn"},
	} {
		meddle.Store(&c.meddling)
		b.isGrey(c.why)
		meddle.Store(nil)
		if c.why == "waiting for tcdn" {
			close(released)
		}
		b.isGreen()
	}

	// The other requests go well meanwhile, and must not hide that the search is refused.
	evaluate[string](b, `location.hash = 'state=lost'`)
	b.isGrey("state:")
	evaluate[bool](b, `new MutationObserver(() => { window.flickered ||= !document.body.matches('.stale') }).observe(document.body, {attributes: true}); true`)
	rounds := b.asked("/overview")
	eventually(t, "the page has been refreshed", func() bool { return b.asked("/overview") > rounds+1 })
	if evaluate[bool](b, `!!window.flickered`) {
		t.Error("it was live between two refusals")
	}
	b.click("h1 a")
	b.isGreen()

	if evaluate[bool](b, `{ const awake = Date.now; Date.now = () => awake() + 3600e3; document.dispatchEvent(new Event('resume')); !!document.querySelector('#verdict .good') }`) {
		t.Error("it is green on waking from an hour's sleep")
	}
	b.isGreen()

	b.click("[data-key=reload]")
	b.sees("#notices .good", "The config was reloaded")
	p.admins = "token: second"
	p.configure(file)
	b.click("[data-key=reload]")
	b.isGrey("not signed in")
	b.sees("#refused", "no longer accepted")
	b.shoot("rotated", "light", 1360, 600)
	b.fill("#token", "second\r")
	b.isGreen()
}

func TestTheConsoleOfAReplicaRetriesOnceAndDismisses(t *testing.T) {
	t.Parallel()
	b, shield, edge := newBrowser(t), newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V2).up(t)
	file := studio + fmt.Sprintf("downstreams: [{%s, poll: 20ms, after: [shield]}, {%s, poll: 20ms}]", edge.entry("edge"), shield.entry("shield"))
	all := newCluster(t, pgtest.Start(t, freeAddress(t)), noBeat, file).start(2)
	c, admin := all[0].Client, all[1].admin
	misbehave := func(f endcdn.Faults) {
		shield.Misbehave(f)
		edge.Misbehave(f)
	}
	sent := func(want int) {
		t.Helper()
		if len(shield.Jobs()) != want || len(edge.Jobs()) != want {
			t.Fatalf("the shield has had %d triggers and the edge %d, want %d", len(shield.Jobs()), len(edge.Jobs()), want)
		}
	}
	retryAll := func(legs string) {
		b.click(`[data-key="tick all"]`)
		b.sees(`[data-key="retry selected"]`, legs)
		b.click(`[data-key="retry selected"]`)
		b.click("#confirm .danger")
		b.counts(`[data-key="retry selected"][aria-busy=true], .cause :checked`, 0)
	}
	check := []string{"admin", "status", "--check", "--server", admin}
	const failed = "failed ecdn@AS64502:0 ecdn@AS64501:0"
	b.do(chromedp.Navigate(admin))
	b.isGreen()
	expectOutput(t, check, 0, allWell)

	misbehave(endcdn.Faults{Refuse: "/a"})
	for i := range 20 {
		finish(t, c, create(t, c, purge(fmt.Sprint(page, i))), failed)
	}
	b.sees("#verdict", "40 legs failed at edge, shield.")
	b.sees("[data-downstream=edge]", "20 failed")
	b.sees("#failures", "40 failed")
	evaluate[bool](b, `new MutationObserver(() => { window.wasGreen ||= !!document.querySelector('#verdict .good') }).observe(document.body, {childList: true, subtree: true}); true`)
	retryAll("40 legs")
	b.sees("#notices", "20 of 20 sent again, 20 failed")
	b.sees("#verdict", "40 legs failed", "No trigger is open.")
	sent(40)
	expectOutput(t, check, 2, "40 legs failed")
	b.shoot("replica-failed", "light", 1360, 860)

	misbehave(endcdn.Faults{})
	edge.Misbehave(endcdn.Faults{Hold: cdni.Active})
	b.sees("#failures", "40 failed")
	retryAll("40 legs")
	b.sees("#verdict .held", "20 legs still owed at edge")
	expectOutput(t, check, 5, "still owed")
	eventually(t, "the edge has them", func() bool { return len(edge.Jobs()) >= 60 })
	if evaluate[bool](b, `!!window.wasGreen`) {
		t.Error("it was green while purges were owed")
	}
	edge.Finish()
	b.isGreen()
	sent(60)

	misbehave(endcdn.Faults{Refuse: "/a"})
	fill := purge(page)
	fill.Action = cdni.Preposition
	filled := create(t, c, fill)
	finish(t, c, filled, "failed econtent@AS64502:0 econtent@AS64501:0")
	purged := create(t, c, purge(page))
	finish(t, c, purged, failed)
	misbehave(endcdn.Faults{})
	b.do(chromedp.Navigate(admin + "/#trigger=" + path.Base(purged)))
	b.sees("#detail", "purge from studio")
	evaluate[bool](b, `document.querySelector('[data-leg=edge] button').dispatchEvent(new MouseEvent('click', {detail: 2}))`)
	evaluate[bool](b, `{ const retry = document.querySelector('[data-leg=shield] button'); retry.click(); retry.click(); true }`)
	b.sees(".answer", "carried out at")
	sent(63)
	if asked := b.asked("/legs/"); asked != 1 {
		t.Errorf("a double click has made %d requests", asked)
	}

	b.do(chromedp.Navigate(admin + "/#trigger=" + path.Base(filled)))
	b.sees("#detail", "preposition from studio")
	b.click("[data-leg=shield] [data-key^=retry]")
	b.sees("#toast", "Not done", "a later purge may cover it")
	b.dismisses("[data-leg=shield] [data-key^=dismiss]", "<b>withdrawn</b> & gone")
	b.sees("[data-leg=shield] .fate", "Dismissed by (no token) on", "<b>withdrawn</b> & gone")
	b.shoot("dismissed", "light", 1360, 860)
	expectOutput(t, []string{"admin", "show", filled, "--server", admin}, 0, "dismissed by (no token)", "& gone")
	b.dismisses("[data-leg=edge] [data-key^=dismiss]", "the same")
	b.isGreen()
	sent(63)
	b.keptTo(admin)
}

// owe writes purges that failed at east some days ago straight into the store. change may alter each.
func (p *process) owe(n int, change func(*store.Record)) {
	c, problems := kinds.Load(p.configPath())
	if c == nil {
		p.t.Fatal(problems)
	}
	s, err := store.Open(c.Store.Path, store.Options{NoSync: true})
	must(p.t, err)
	defer func() { must(p.t, s.Close()) }()
	then := store.At(time.Now().Add(-4 * 24 * time.Hour))
	for ; n > 0; n -= 5000 {
		must(p.t, s.Update(func(tx *store.Tx) error {
			for i := range min(n, 5000) {
				url := fmt.Sprint(page, n-i)
				fault := store.Fault{Code: cdni.EReject, CDN: "AS64501:0", Description: "the account may not purge " + url, Parts: []store.Part{{}}}
				r := &store.Record{
					ID: uuid.Must(uuid.NewV7()), Upstream: "studio", Dialect: cdni.V2, Action: cdni.Purge, State: cdni.Failed, Created: then, Modified: then,
					Legs: []store.Leg{{Downstream: "east", PID: fault.CDN, State: cdni.Failed, Ready: then, Ended: then, Faults: []store.Fault{fault}}},
				}
				change(r)
				tx.PutContent(r.ID, &store.Content{Trigger: purge(url)})
				tx.Put(r)
			}
			return nil
		}))
	}
}

func TestTheConsoleHasDebtsThatAreDaysOld(t *testing.T) {
	t.Parallel()
	t.Run("in a file", func(t *testing.T) { oldDebtsAreShown(t, nil) })
	t.Run("in PostgreSQL", func(t *testing.T) { oldDebtsAreShown(t, pgtest.Start(t, freeAddress(t))) })
}

// oldDebtsAreShown moves the store to a database first, if it is given one.
func oldDebtsAreShown(t *testing.T, db *pgtest.Server) {
	b, p := newBrowser(t), newProcess(t, "AS64500:0")
	file := studio + fmt.Sprintf("downstreams: [{%s}, {%s}]", newEdge(t, "AS64501:0", cdni.V2).entry("east"), newEdge(t, "AS64502:0", cdni.V2).entry("west"))
	p.configure("public-url: https://transit.test\n" + withToken(file))
	many := testsize.Of(3000, 100_000)
	p.owe(many, func(*store.Record) {})
	p.owe(2, func(r *store.Record) {
		r.Deleted, r.Window.End = true, r.Created.Add(time.Hour)
		r.Legs[0].Downstream, r.Legs[0].PID, r.Legs[0].Faults[0].Code = "west", "AS64502:0", cdni.EPerm
	})
	p.owe(3, func(r *store.Record) {
		r.Legs[0].Downstream, r.Legs[0].PID, r.Legs[0].GivenUp = "west", "AS64502:0", true
		// A store that no tcdn has run on is migrated as the last release's, which says this only in words.
		r.Legs[0].Faults[0] = store.Fault{Code: cdni.ECDN, CDN: "AS64502:0", Description: "gave up after 24h: connection refused"}
	})
	if db != nil {
		p.configure(newCluster(t, db, noBeat, file).rest)
		expectOutput(t, []string{"store", "migrate", "--config", p.configPath(), filepath.Join(p.dir, "tcdn.db")}, 0)
	}
	c := p.start().behindBalancer(replicaToken).Client
	finish(t, c, create(t, c, purge("https://other.test/")), "failed eperm@AS64500:0")
	expectOutput(t, []string{"admin", "pause", "west", "--server", p.admin}, 0)
	began := time.Now()
	statusOf(t, p.admin+"/api/failures")
	t.Logf("to sort %d debts by cause took %v", many, time.Since(began))
	out, _ := tcdn(t, "admin", "status", "--server", p.admin)
	if !strings.Contains(out, fmt.Sprint(many+6, " legs failed at east, west, tcdn itself.")) || strings.Contains(out, allWell) {
		t.Fatalf("status has miscounted:\n%s", out)
	}

	b.do(chromedp.Navigate(p.admin))
	b.sees("[data-cause=west]", "the last 4 d ago", "3 given up, and will go again by themselves", "2 cannot be retried: its time window has ended")
	b.sees("[data-cause=east]", "not sorted by cause")
	b.shoot("debts-narrow", "dark", 390, 1000)
	b.shoot("debts", "light", 1360, 860)
	b.click("[data-cause=_tcdn] a")
	b.counts(".row", 1)
	b.click(".row")
	b.dismisses(`[data-key="dismiss own"]`, "a typo")
	b.sees("#detail .root", "Dismissed by", "a typo")

	b.click(`.cause:has([aria-label="Select eperm at west"]) a`)
	b.counts(".row", 2)
	b.click(".row")
	b.sees("#detail", "its upstream has deleted it", "It cannot be retried: its time window has ended.")
	b.shoot("deleted", "light", 1360, 860)
	b.click("h1 a")
	send(t, http.MethodPost, p.admin+"/api/downstreams/west/retry?cause="+regexp.MustCompile(`west .* (eperm-\w+)`).FindStringSubmatch(out)[1])
	b.sees("#notices .bad", "It has left 2 purges owed.")

	b.click(`[aria-label="Select ereject at east"]`)
	b.sees(`[data-key="dismiss selected"]`, "at least")
	b.click(`[aria-label="Select everything at east"]`)
	b.click(`[aria-label="Select eperm at west"]`)
	b.dismisses(`[data-key="dismiss selected"]`, "the caches were emptied")
	b.sees("#verdict", "3 legs failed at west.")
	b.keptTo(p.admin)
}

func TestTheConsoleOfATenantWithAJWT(t *testing.T) {
	t.Parallel()
	b, p, east := newBrowser(t), newProcess(t, "AS64500:0"), newEdge(t, "AS64501:0", cdni.V2).up(t)
	publish := func(id byte) (token string) {
		key := jose.JSONWebKey{KeyID: fmt.Sprint(id), Key: ed25519.NewKeyFromSeed(append(make([]byte, 31), id))}
		set, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}})
		must(t, err)
		must(t, os.WriteFile(filepath.Join(p.dir, "keys.json"), set, 0o600))
		signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil)
		must(t, err)
		signed, err := signer.Sign(fmt.Appendf(nil, `{"iss":"AS64496:1","aud":"AS64500:0","exp":%d}`, time.Now().Add(time.Hour).Unix()))
		must(t, err)
		token, err = signed.CompactSerialize()
		must(t, err)
		return token
	}
	token := publish(1)
	p.configure(`upstreams:
  - {name: studio, pid: "AS64496:1", hosts: [w.test], jwt: keys.json}
  - {name: news, pid: "AS64497:1", hosts: [n.test], token: news-token}
downstreams: [{` + east.entry("east") + ", poll: 20ms}]").start()
	own, other := p.client(cdni.V2, token), p.client(cdni.V2, "news-token")
	east.Misbehave(endcdn.Faults{Refuse: "/a"})
	finish(t, other, create(t, other, purge("https://n.test/a")), "failed ecdn@AS64501:0")
	b.do(chromedp.Navigate("http://" + p.address + "/console"))
	b.sees("#login", "Sign in")
	b.fill("#token", token+"\r")
	b.isGreen()

	failed := create(t, own, purge(page))
	b.sees("#verdict .bad", "1 trigger failed.")
	b.sees("[data-upstream=studio]", "1 failed")
	b.click(".row")
	b.sees(".answer", "Failed at east.")
	b.counts("main button", 0)
	b.shoot("tenant-failed", "light", 1360, 700)
	expectOutput(t, []string{"admin", "dismiss", failed, "--note", "between operators", "--server", p.admin}, 0)
	b.isGreen()
	b.counts(".fate", 0)

	publish(2)
	b.isGrey("not signed in")
}
