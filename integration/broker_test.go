package integration

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/lab/fake"
	"github.com/tcdn/tcdn/internal/testsize"
	"github.com/tcdn/tcdn/store"
)

const tenants, downstreams = 200, 40

// broker is a tcdn with a file for each customer. Each customer is served by one of the downstreams, and the first by all.
type broker struct {
	*process
	// refusing has cdn-7 and cdn-9 refuse, and down has cdn-3 unavailable.
	refusing, down atomic.Bool
	// taken counts the triggers that cdn-7 has taken.
	taken atomic.Int32
}

func customer(n int) string { return fmt.Sprintf("https://www.customer-%d.test", n) }

func newBroker(t *testing.T) *broker {
	b := &broker{process: newProcess(t, "AS64500:0")}
	hooks := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch refusing := b.refusing.Load(); {
		case refusing && r.URL.Path == "/7":
			http.Error(w, "the account is suspended, see ticket "+r.Header.Get("Webhook-Id"), http.StatusPaymentRequired)
		case refusing && r.URL.Path == "/9":
			http.Error(w, "unknown property", http.StatusUnprocessableEntity)
		case b.down.Load() && r.URL.Path == "/3":
			w.WriteHeader(http.StatusServiceUnavailable)
		case r.URL.Path == "/7":
			b.taken.Add(1)
		}
	}))
	t.Cleanup(hooks.Close)
	must(t, os.Mkdir(filepath.Join(b.dir, "customers"), 0o700))
	for n := range tenants {
		file := fmt.Sprintf("upstreams:\n  - {name: customer-%d, pid: 'AS%d:1', token: token-%[1]d, hosts: [www.customer-%[1]d.test]}\n", n, 65000+n)
		must(t, os.WriteFile(filepath.Join(b.dir, "customers", fmt.Sprint(n, ".yaml")), []byte(file), 0o600))
	}
	file := "include: [customers/*.yaml]\ndownstreams:\n"
	for d := range downstreams {
		hosts := "www.customer-0.test"
		for n := d + downstreams*(1-min(d, 1)); n < tenants; n += downstreams {
			hosts += fmt.Sprintf(", www.customer-%d.test", n)
		}
		file += fmt.Sprintf("  - {name: cdn-%d, pid: 'AS%d:0', kind: webhook, url: '%s/%[1]d', secret: %[4]s, hosts: [%[5]s]}\n", d, 64600+d, hooks.URL, fake.Secret, hosts)
	}
	b.admins = `tokens: [{name: on-call, token: operate, role: operator}, {name: wall, token: look, role: viewer}, {name: root, token: rule, role: admin}]`
	b.configure(file)
	return b
}

// stock writes finished triggers straight into the store, which is much quicker than to send them.
func (b *broker) stock(n int) (oldest string) {
	c, problems := kinds.Load(b.configPath())
	if c == nil {
		b.t.Fatal(problems)
	}
	s, err := store.Open(c.Store.Path, store.Options{NoSync: true})
	must(b.t, err)
	defer func() { must(b.t, s.Close()) }()
	for from := 0; from < n; from += 5000 {
		must(b.t, s.Update(func(tx *store.Tx) error {
			for i := from; i < min(from+5000, n); i++ {
				tenant, now := 1+i%(tenants-1), store.At(time.Now())
				r := &store.Record{
					ID: uuid.Must(uuid.NewV7()), Upstream: fmt.Sprint("customer-", tenant), Dialect: cdni.V2, Action: cdni.Purge, State: cdni.Complete,
					Created: now, Modified: now, Wake: now.Add(cascade.DefaultStaleAfter),
					Legs: []store.Leg{{Downstream: fmt.Sprint("cdn-", tenant%downstreams), State: cdni.Complete, Ready: now, Ended: now}},
				}
				tx.PutContent(r.ID, &store.Content{Trigger: purge(fmt.Sprintf("%s/page/%d.html", customer(tenant), i))})
				tx.Put(r)
				if i == 0 {
					oldest = r.ID.String()
				}
			}
			return nil
		}))
	}
	return oldest
}

// incident has 307 legs fail at cdn-7, and 12 at cdn-9. It returns a trigger that has gone to every downstream.
func (b *broker) incident() (wide string) {
	b.refusing.Store(true)
	var wg sync.WaitGroup
	for _, c := range []struct{ tenant, purges int }{{7, 106}, {47, 100}, {87, 100}, {9, 11}} {
		wg.Go(func() {
			client := b.client(cdni.V2, fmt.Sprint("token-", c.tenant))
			for i := range c.purges {
				_, err := client.Create(b.t.Context(), purge(fmt.Sprintf("%s/offer/%d", customer(c.tenant), i)), cdni.Options{Wait: patience})
				if err != nil {
					b.t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	client := b.client(cdni.V2, "token-0")
	wide = create(b.t, client, purge(customer(0)+"/film.mp4"))
	finish(b.t, client, wide, "failed ereject@AS64607:0 ereject@AS64609:0")
	return path.Base(wide)
}

// inSight fails unless an element starts within the window, with no scrolling.
func (b *browser) inSight(selectors ...string) {
	b.t.Helper()
	for _, selector := range selectors {
		eventually(b.t, selector+" is in sight", func() bool {
			return evaluate[bool](b, `{ const r = document.querySelector(%q)?.getClientRects()[0]; !!r && r.top >= 0 && r.top + 20 < innerHeight }`, selector)
		})
	}
}

func TestTheConsoleOfALargeBroker(t *testing.T) {
	t.Parallel()
	b, tcdn := newBrowser(t), newBroker(t)
	oldest := tcdn.stock(testsize.Of(5000, 100_000))
	tcdn.start()
	wide := tcdn.incident()
	tcdn.down.Store(true)
	create(t, tcdn.client(cdni.V2, "token-3"), purge(customer(3)+"/a"))

	// A shared link outlasts the signing in.
	b.do(chromedp.Navigate(tcdn.admin + "/#trigger=" + wide))
	b.sees("#login", "Sign in")
	b.fill("#token", "operate\r")
	b.sees(".answer", "Failed at cdn-7, cdn-9.")
	b.sees("#detail", "38 legs that went well")
	b.inSight("#detail .answer", "[data-leg=cdn-9]")
	b.shoot("broker-trigger", "light", 1360, 860)
	b.shoot("broker-trigger-narrow", "light", 390, 840)
	b.inSight("#detail .answer")

	b.click("h1 a")
	b.sees("#verdict", "319 legs failed at cdn-7, cdn-9.", "held up by cdn-3")
	b.sees("[data-cause=cdn-7]", "307 legs", "of 4 upstreams", "ereject", "the account is suspended")
	b.sees("#peers", "cdn-3", "307 failed", "37 downstreams keeping up", "upstreams keeping up")
	b.sees(`[data-plot="Failed legs"]`, "319")
	b.shoot("broker-narrow", "light", 390, 840)
	b.inSight("[name=q]", "[data-cause=cdn-9]", "#plots")
	b.shoot("broker-dark", "dark", 1360, 860)
	b.shoot("broker", "light", 1360, 860)
	b.inSight("[name=q]", "[data-cause=cdn-9]", "#plots svg", "[data-downstream=cdn-3]", ".row")
	if height := evaluate[int](b, `document.documentElement.scrollHeight`); height > 2500 {
		t.Errorf("the page is %d pixels high", height)
	}

	// A key that is pressed just as the page acts on the earlier ones is not lost.
	if typed := evaluate[string](b, `new Promise(done => {
		const q = document.querySelector('[name=q]'), type = keys => { q.value += keys; q.dispatchEvent(new Event('input', {bubbles: true})) };
		navigation.addEventListener('currententrychange', () => type('b'), {once: true});
		addEventListener('hashchange', () => done(q.value), {once: true});
		type('a');
	})`); typed != "ab" {
		t.Errorf("the search box has %q", typed)
	}
	b.fill("[name=q]", "customer-1.test/page/0.html")
	b.sees(`.row[data-key="`+oldest+`"]`, "page/0.html")
	b.click("[data-cause=cdn-9] a")
	b.counts(".row", 12)

	tcdn.refusing.Store(false)
	b.click("[data-cause=cdn-7] input")
	b.sees(`[data-key="retry selected"]`, "Retry 307 legs")
	b.click(`[data-key="retry selected"]`)
	b.click("#confirm .danger")
	b.sees("#notices", "Retry at cdn-7", "307 of 307 sent again", "307 complete")
	b.sees("#verdict", "12 legs failed at cdn-9.")
	if tcdn.taken.Load() != 307 {
		t.Errorf("cdn-7 has taken %d", tcdn.taken.Load())
	}
	b.click("#actions summary")
	b.sees("#actions", "on-call retry cdn-7")

	b.follow(`[data-key="sign out"]`)
	b.sees("#login", "Sign in")
	b.fill("#token", "look\r")
	b.sees("[data-cause=cdn-9]", "12 legs")
	b.counts("main button, #failures input", 0)
	b.keptTo(tcdn.admin)

	// A customer needs only the listener that it posts to.
	b.do(chromedp.Navigate("http://" + tcdn.address + "/console/"))
	b.sees("#login", "Sign in")
	b.fill("#token", "token-0\r")
	b.counts(".row", 2)
	b.click(`.row[data-key="` + wide + `"]`)
	b.sees(".answer", "Failed at cdn-7, cdn-9.")
	b.shoot("tenant", "light", 1360, 860)
	if page := b.text("body"); strings.Count(page, "customer-") != strings.Count(page, "customer-0") {
		t.Errorf("it shows another tenant: %s", page)
	}
}
