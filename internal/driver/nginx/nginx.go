// Package nginx drives nginx with the files in configs/nginx. One request has a whole batch, a line for each order.
//
// An answer confirms a batch only if it has the version of today's files and counts every line that was
// sent. Its body lists the lines that may have missed a copy, and their items are at best processed.
package nginx

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/driver/pcre"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// Kind is that of a fleet of these caches.
var Kind = fleet.Product{
	Name: "nginx", Specs: []cdni.SpecType{cdni.URLs, cdni.CCIDs, cdni.Pattern, cdni.Regex}, Lacks: "slices", Persistent: true, Batch: 500, Streams: 2,
	New: func(config.Downstream, driver.Parts) fleet.Cache { return cache{} },
}.Kind()

type cache struct{}

func (cache) Check(item cdni.Spec) error { return fleet.CheckSelector("nginx", item) }

// order is a line of a request, and the items that it is for.
type order struct {
	line  string
	items []int
}

var port = lazy.Regexp(`:\d+$`)

// rule has nginx test an expression on each URL of a host, when that is next asked for. A URL's
// record may stand for all the queries and ports of its path, so nginx is told if the rule tells those apart.
func rule(host, folder string, query bool, expr string, tags ...string) string {
	bare, narrow := port().ReplaceAllString(host, ""), 0
	if query || bare != host {
		narrow = 1
	}
	if host == "" || host[0] == '*' {
		bare = "*"
	}
	return strings.TrimSuffix(fmt.Sprintf("rule %s %s %d %s %s", bare, folder, narrow, expr, strings.Join(tags, " ")), " ")
}

func ordersOf(b *fleet.Batch) (orders []order) {
	for i, item := range b.OfType(cdni.URLs) {
		for _, target := range driver.Spellings(item.Target) {
			orders = append(orders, order{"url " + item.Host + " " + target, []int{i}})
		}
	}
	orders = append(orders, matchOrders(b)...)
	tags, tagged := b.Tags()
	for i := 0; tags != nil && i < len(b.Own); i++ {
		orders = append(orders, tagOrders(b.Own[i], tags, tagged)...)
	}
	return orders
}

// maxJoined keeps the expression of a rule for several patterns well within what PCRE compiles.
const maxJoined = 8 << 10

// matchOrders joins the patterns for paths in one first folder into one rule. nginx keeps only so many rules for a host, and a
// takedown has a pattern for each URL. Of such a rule's folder nginx uses only that first part, to look for its doubts.
func matchOrders(b *fleet.Batch) (orders []order) {
	open := map[[2]string]int{}
	for i, item := range b.OfType(cdni.Pattern, cdni.Regex) {
		expr, _ := pcre.Of(item.Spec) // Check has passed it.
		host, folder := pcre.StartOf(item.Spec)
		if item.Match.IgnoresCase() && !item.Match.IgnoresQuery() {
			folder = "/"
		}
		if item.Type == cdni.Pattern && item.Match.IgnoresQuery() && !port().MatchString(host) {
			first, _, _ := strings.Cut(folder[1:], "/")
			place := [2]string{host, first}
			expr = "(?:" + expr + ")"
			if at, ok := open[place]; ok && len(orders[at].line)+len(expr) < maxJoined {
				orders[at] = order{orders[at].line + "|" + expr, append(orders[at].items, i)}
				continue
			}
			open[place] = len(orders)
		}
		orders = append(orders, order{rule(host, folder, !item.Match.IgnoresQuery(), expr), []int{i}})
	}
	return orders
}

// tagOrders marks each tag of a whole host. For any other prefix, nginx must test each URL.
func tagOrders(own rewrite.Prefix, tags []string, items []int) (orders []order) {
	if own.ManyHosts() || own.Path() != "/" || port().MatchString(own.Host()) {
		return []order{{rule(own.Host(), driver.AsRequested(own.Path()), false, pcre.Under(own), tags...), items}}
	}
	for i, tag := range tags {
		orders = append(orders, order{"tag " + own.Host() + " " + tag, items[i : i+1]})
	}
	return orders
}

// maxBody leaves room for one more line within what tcdn-server.conf takes.
const maxBody = 400 << 10

func (cache) Purge(ctx context.Context, n *fleet.Node, b *fleet.Batch) error {
	for orders := ordersOf(b); len(orders) > 0; {
		var body []byte
		count := 0
		for ; count < len(orders) && len(body) < maxBody; count++ {
			body = append(append(body, orders[count].line...), '\n')
		}
		a, err := send(ctx, n, n.Site, body, count)
		if err != nil {
			return err
		}
		for line := range strings.Lines(string(a.Body)) {
			number, folder, _ := strings.Cut(strings.TrimSpace(line), " ")
			doubted, err := strconv.Atoi(number)
			if err != nil || doubted < 0 || doubted >= count {
				return fleet.Unmarked(a.Status)
			}
			for _, i := range orders[doubted].items {
				b.Note(i, unversioned(folder))
			}
		}
		orders = orders[count:]
	}
	return nil
}

func unversioned(folder string) error {
	return fleet.Unconfirmed(fmt.Sprintf("an nginx has cached something under %.100q by a key without $tcdn_version, which no purge can reach; "+
		"its operator must add that to the key, put tcdn-server.conf first in the server, and see nginx's error log", folder))
}

// send returns an answer that confirms so many orders.
func send(ctx context.Context, n *fleet.Node, host string, body []byte, count int) (*exchange.Answer, error) {
	// The key only says that the request may be made twice.
	a, err := n.Do(n.Request(ctx, http.MethodPost, host, "/.tcdn/purge", body, "Tcdn-Do", "purge", "Idempotency-Key", "-"))
	if err == nil && (a.Status != http.StatusOK || !strings.HasPrefix(a.Header.Get("Tcdn-Done")+" ", "3 "+strconv.Itoa(count)+" ")) {
		err = fleet.NotConfirmed(a)
	}
	return a, err
}

// Warm asks for each common spelling of Accept-Encoding if the object varies, since nginx keeps a copy for each.
func (c cache) Warm(ctx context.Context, n *fleet.Node, v driver.View) error {
	var caveat fleet.Unconfirmed
	for _, encoding := range []string{driver.BrowserEncodings, "gzip, deflate, br", "gzip, deflate", "gzip", "identity", ""} {
		a, err := fleet.Preload(ctx, c, n, v.With("Accept-Encoding", encoding))
		if caveat.Absorb(err) != nil {
			return err
		}
		if a.Header["Vary"] == nil {
			break
		}
	}
	return caveat.OrNil()
}

func (cache) Get(ctx context.Context, n *fleet.Node, v driver.View) (*exchange.Answer, error) {
	return n.Get(ctx, v)
}

// Probe asks whether there is any doubt about the host.
func (cache) Probe(ctx context.Context, n *fleet.Node, host string) error {
	a, err := send(ctx, n, host, []byte("ask "+cmp.Or(port().ReplaceAllString(host, ""), "*")+" /\n"), 1)
	if err != nil {
		return err
	}
	_, folder, doubted := strings.Cut(strings.TrimSpace(string(a.Body)), " ")
	switch notes := a.Header.Get("Tcdn-Done"); {
	case doubted:
		return unversioned(folder)
	case strings.Contains(notes, "full"):
		return fleet.Unconfirmed("tcdn_records is full, so the URLs that were asked for longest ago are fetched again; if nginx can hold more objects than that, make it larger")
	case strings.Contains(notes, "forgetful"):
		return fleet.Unconfirmed("its workers have no TCDN_STATE that they can write to, so a restart will leave its cache cold")
	}
	return nil
}
