package integration

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/terminal"
	"github.com/tcdn/tcdn/store"
)

const (
	shopPage  = "https://shop.test/a"
	shopEntry = `upstreams: [{name: shop, pid: "AS64497:1", token: shop-secret, hosts: [shop.test]}]`
)

// administer runs a command of tcdn admin at a process, and checks its exit status and its output.
func (p *process) administer(status int, args string, wants ...string) {
	p.t.Helper()
	expectOutput(p.t, append([]string{"admin", "--server", p.admin}, strings.Fields(args)...), status, wants...)
}

func (p *process) usage() []inspect.UsageRow {
	var answer terminal.UsageRows
	out, _ := tcdn(p.t, "admin", "--server", p.admin, "usage", "--json")
	must(p.t, json.Unmarshal([]byte(out), &answer))
	return answer.Rows
}

func (r replica) takes(token, url string) bool {
	_, err := r.behindBalancer(token).Create(r.t.Context(), purge(url), cdni.Options{})
	return err == nil
}

func TestReplicasAgreeOnTheirCustomersAndTheirFiles(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	c := newCluster(t, db, noBeat, to(end))
	all := c.start(2)
	first, second := all[0], all[1]
	shop := saved(t, "shop.yaml", shopEntry)
	first.administer(0, "customer apply "+shop, "shop is created")
	if !second.takes("shop-secret", shopPage) {
		t.Error("the change has been answered, and is not in force at the other replica")
	}

	// Only one has the new file.
	changed := strings.Replace(c.rest, replicaToken, "new-token", 1)
	first.configure(changed)
	second.administer(0, "reload", first.address, second.address, "behind", "the replicas now have different configs")
	first.administer(5, "status --check", "The replicas' configs differ")
	if !first.takes("new-token", page) || first.takes(replicaToken, page) {
		t.Error("the reload has not reached the other replica")
	}
	second.configure("upstreams: [half")
	first.administer(1, "reload", "has kept its old config: "+second.configPath())
	second.configure("# The same, but for a comment.\n" + changed)
	first.administer(0, "reload", "up to date")
	eventually(t, "all is well", func() bool { return second.shows(t, "No trigger is open. No failure is outstanding.") })

	// A customer that one replica's files refuse is left out there, and holds up no other change.
	second.configure(strings.Replace(changed, "[w.test]", "[w.test, n.test]", 1))
	first.administer(0, "reload")
	first.administer(5, "customer apply "+saved(t, "news.yaml", strings.NewReplacer("shop.test", "n.test", "shop", "news", "64497", "64498").Replace(shopEntry)), "leaves out news")
	first.administer(0, "customer remove shop", "shop is removed")
	if second.takes("shop-secret", shopPage) {
		t.Error("the removed customer can still purge")
	}
}

func TestAReplicaThatIsBehindFailsNoLegOfANewCustomer(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	end, own := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V2).up(t)
	c := newCluster(t, db, shortLease, to(end))
	all := c.start(2)
	current, stale := all[0], all[1]
	newer := c.rest + "\ninclude: [" + saved(t, "shop.yaml", shopEntry+"\ndownstreams: [{"+own.entry("own")+", hosts: [shop.test]}]") + "]"
	current.configure(newer).administer(0, "reload")
	current.administer(0, "pause --all")
	location := create(t, current.behindBalancer("shop-secret").Client, purge(shopPage))
	_ = current.signal(os.Kill) // It ends by that.
	c.until("SELECT count(*) = 1 FROM tcdn_replicas")
	must(t, stale.signal(os.Interrupt))
	stale.start().administer(0, "resume end")
	finish(t, stale.Client, create(t, stale.Client, purge(page)), "complete") // It has been through its queues by then.
	stale.administer(5, "status --check", "behind")

	stale.configure(newer).administer(0, "reload")
	stale.administer(0, "resume own")
	finish(t, stale.behindBalancer("shop-secret").Client, location, "complete")
}

func TestAReplicaThatWasFrozenPlansNoTriggerWithoutAChangeThatHasBeenAnswered(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	end, own := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V2).up(t)
	all := newCluster(t, db, "5s", to(end)).start(2)
	steady, frozen := all[0], all[1]
	steady.administer(0, "customer apply "+saved(t, "shop.yaml", shopEntry))
	must(t, frozen.cmd.Process.Signal(syscall.SIGSTOP))
	steady.administer(0, "customer apply "+saved(t, "shop.yaml", shopEntry+"\ndownstreams: [{"+own.entry("own")+"}]"))

	// The kernel takes the requests, so they are the first thing that the replica meets.
	const requests = 20
	var waiting []net.Conn
	for i := range requests {
		conn, err := net.Dial("tcp", frozen.address)
		must(t, err)
		body := fmt.Sprintf(`{"urls": ["%s%d"]}`, shopPage, i)
		_, err = fmt.Fprintf(conn, "POST /purge HTTP/1.0\r\nAuthorization: Bearer shop-secret\r\nPrefer: wait\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		must(t, err)
		waiting = append(waiting, conn)
	}
	must(t, frozen.cmd.Process.Signal(syscall.SIGCONT))
	complete := 0
	for _, conn := range waiting {
		answer, err := io.ReadAll(conn)
		must(t, errors.Join(err, conn.Close()))
		if strings.HasPrefix(string(answer), "HTTP/1.0 201") {
			complete++
		}
	}
	if got := len(own.Jobs()); got != complete {
		t.Errorf("%d purges are complete, and the new downstream has had %d", complete, got)
	}
	eventually(t, "it has caught up", func() bool { return frozen.takes("shop-secret", shopPage) })
}

func TestUsageAndTheDailyCapAreExactAcrossReplicasAndAMove(t *testing.T) {
	t.Parallel()
	db := pgtest.Start(t, freeAddress(t))
	end := newEdge(t, "AS64501:0", cdni.V2).up(t)
	const most = 200
	if left := time.Until((store.Now().Day() + 1).Start()); left < patience { // The cap would start afresh.
		<-time.After(left)
	}
	alone := newProcess(t, "AS64500:0").configure(withToken(to(end))).start()
	alone.administer(0, "customer apply "+saved(t, "shop.yaml", strings.Replace(shopEntry, "hosts", fmt.Sprint("daily-items: ", most, ", hosts"), 1)))
	client := alone.client(cdni.V2, "shop-secret")
	finish(t, client, create(t, client, purge(shopPage, shopPage+"2")), "complete")
	must(t, alone.signal(os.Interrupt))

	c := newCluster(t, db, shortLease, to(end))
	expectOutput(t, []string{"store", "migrate", "--config", newProcess(t, "AS64500:0").configure(c.rest).configPath(), filepath.Join(alone.dir, "tcdn.db")}, 0)
	all := c.start(3)
	var taken atomic.Int64
	var storm sync.WaitGroup
	for i := range 12 {
		storm.Go(func() {
			for n := 0; all[i%3].takes("shop-secret", fmt.Sprint(shopPage, i, "-", n)); n++ {
				taken.Add(1)
			}
		})
	}
	storm.Wait()
	if taken.Load() != most-2 {
		t.Errorf("%d were taken under a cap that had %d left", taken.Load(), most-2)
	}
	_ = all[0].signal(os.Kill) // It ends by that.
	eventually(t, "all are complete", func() bool { return all[1].shows(t, "No trigger is open. No failure is outstanding.") })
	all[2].administer(0, "usage --csv", fmt.Sprintf(",shop,end,%d,%d,%[1]d", most-1, most))
	all[2].administer(0, "audit", "apply-customer")
}

func TestACustomerIsShownEditedAndAppliedFromTheCommandLine(t *testing.T) {
	t.Parallel()
	p := newProcess(t, "AS64500:0").configure(to(newEdge(t, "AS64501:0", cdni.V2).up(t))).start()
	p.administer(1, "customer apply "+saved(t, "bad.yaml", "upstreams:\n  - {name: bad, token: b}")+" "+saved(t, "shop.json", "\ufeff"+strings.Replace(shopEntry, "[shop.test]", `[shop.test, "*.shop.test"]`, 1)),
		"customer bad:2: upstreams[0].pid: is missing", "shop is created")
	p.administer(0, "customer list", "shop.test, *.shop.test")
	shown, err := command(t, "admin", "--server", p.admin, "customer", "show", "shop").Output()
	must(t, err)
	edited := saved(t, "shop.yaml", strings.Replace(string(shown), "- shop.test", "- www.shop.example", 1))
	p.administer(0, "customer apply --dry-run "+edited, "~ upstreams[shop].hosts: shop.test -> www.shop.example", "shop would be changed")
	p.administer(0, "customer apply "+edited, "shop is changed")
	p.administer(1, "customer apply "+edited, "someone else has changed it")
	p.administer(0, "purge shop https://www.shop.example/a", "on behalf of shop", "complete")
	p.administer(2, "purge shop "+page, "eperm")
	p.administer(0, "usage --upstream shop", "in all")
	if status := send(t, http.MethodGet, "http://"+p.address+"/v2/triggers", "Authorization: Bearer shop-secret"); status != http.StatusOK {
		t.Errorf("its token gets %d", status)
	}
}

func TestTheConsoleChangesACustomerAndShowsItsUsage(t *testing.T) {
	t.Parallel()
	b := newBrowser(t)
	p := newProcess(t, "AS64500:0").configure(to(newEdge(t, "AS64501:0", cdni.V2).up(t))).start()
	b.do(chromedp.Navigate(p.admin))
	b.click("#customers summary")
	b.click(`[data-key="new customer"]`)
	b.fill("#editor input", "shop")
	write := func(entries string) {
		evaluate[string](b, `document.querySelector('#editor textarea').value = %q`, entries)
	}
	write(strings.Replace(shopEntry, "shop.test", "w.test", 1))
	b.click("[data-key=apply]")
	b.sees("#editor pre", "Not done", "overlaps w.test of studio")
	write(shopEntry)
	b.click(`[data-key="dry run"]`)
	b.sees("#editor pre", "+ upstreams[shop].hosts: shop.test", "It would be created.")
	b.click("[data-key=apply]")
	b.sees("#editor pre", "It is created.")
	if shown := evaluate[string](b, `document.querySelector('#editor textarea').value`); strings.Contains(shown, "shop-secret") {
		t.Errorf("the editor has %s", shown)
	}
	b.click("[data-key=rotate]")
	b.click("#confirm .danger")
	b.sees("#editor pre", "Its new token")
	b.shoot("customer", "light", 1360, 960)
	p.administer(0, "customer rotate shop")
	b.click("[data-key=apply]")
	b.sees("#editor pre", "someone else has changed it")
	b.click(`[data-key="close editor"]`)

	b.click("#behalf summary")
	b.fill("#behalf input", "shop")
	b.fill("#behalf textarea", shopPage)
	b.click("#behalf button")
	b.sees("#detail", "on behalf of shop", "complete")
	b.click("#usage summary")
	b.sees("#usage table", "shop end 1 1 1")
	b.shoot("broker", "light", 1360, 1500)

	b.click("[data-customer=shop] button")
	b.click("[data-key=remove]")
	b.click("#confirm .danger")
	b.sees("#customers", "No customer is stored.")
	b.keptTo(p.admin)
}
