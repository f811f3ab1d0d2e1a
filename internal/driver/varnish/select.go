package varnish

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	errUnlabelled = fleet.Unconfirmed("a Varnish may hold objects without tcdn's labels, which no pattern or tag can reach: " +
		"they are older than tcdn.vcl, or it is included after code that returns")
	errMoved = fleet.Unconfirmed("a Varnish moves these URLs before tcdn.vcl labels them, so the pattern may have missed; include it before that code")
)

// Check implements fleet.Selector.
func (Cache) Check(item cdni.Spec) error {
	if item.Type != cdni.CCIDs {
		_, err := ban(item)
		return err
	}
	if strings.HasPrefix(item.Values[0], "tcdn-") && strings.Contains(item.Values[0], ":") {
		return driver.Cannot(`at Varnish, tags such as "tcdn-url:" are tcdn's own`)
	}
	return driver.CheckTag("Varnish", item.Values[0], 1024, ",")
}

// Select implements fleet.Selector.
func (Cache) Select(ctx context.Context, n *fleet.Node, item cdni.Spec) error {
	if item.Type == cdni.CCIDs {
		return selectBy(ctx, n, "tag", "PURGE", n.Site, "Tcdn-Value", item.Values[0])
	}
	host, folder := startOf(item)
	var caveat fleet.Unconfirmed
	if err := caveat.Absorb(sendBan(ctx, n, item, host, host)); err != nil || host == "" || n.Old() {
		return cmp.Or(err, caveat.OrNil())
	}
	// The operator's vcl_recv may store these objects under other names. It shows them for one more.
	said, err := request(ctx, n, "probe", http.MethodHead, driver.View{Scheme: "https", Host: host, Target: folder + probeName}.With("Tcdn-Lookup", "1"))
	if err != nil && !intercepted(err) {
		return err
	}
	if name := said.value("name"); name != "" && name != host+folder+probeName {
		return cmp.Or(banRenamed(ctx, n, item, host, folder+probeName, name), caveat.OrNil())
	}
	return caveat.OrNil()
}

// selectBy asks for a path that is no object's, in case a handler that bans by the path answers.
func selectBy(ctx context.Context, n *fleet.Node, work, method, host string, header ...string) error {
	said, err := order(ctx, n, work, method, driver.View{Scheme: "https", Host: host, Target: "/" + probeName, Header: header})
	if err == nil && said.has("unlabelled", "late") {
		return errUnlabelled
	}
	return err
}

// sendBan makes its request for one host. labelled is that of the objects, or "" for any.
func sendBan(ctx context.Context, n *fleet.Node, item cdni.Spec, host, labelled string) error {
	expr, err := ban(item)
	if err != nil {
		return err
	}
	field := "Tcdn-Url"
	if item.Match.IgnoresQuery() {
		field = "Tcdn-Path"
	}
	return selectBy(ctx, n, "ban", "BAN", cmp.Or(host, n.Site), "Tcdn-Field", field, "Tcdn-Value", expr, "Tcdn-Host", bareHost(labelled))
}

// banRenamed follows a VCL that adds or drops "www.", or puts a folder in front. Any
// other move may give different objects one name, so a ban of that name could take too much.
func banRenamed(ctx context.Context, n *fleet.Node, item cdni.Spec, host, target, name string) error {
	root, kept := strings.CutSuffix(name, target)
	renamed, _, _ := strings.Cut(root, "/")
	rule, err := rewrite.ParseRule(host, root)
	if !kept || err != nil || bareHost(renamed) != bareHost(host) {
		return errMoved
	}
	exprs, err := moved(item, rewrite.New(rewrite.Scope{rule.From()}, nil, []rewrite.Rule{rule}))
	if err != nil {
		return errMoved
	}
	var caveat fleet.Unconfirmed
	for _, item.Match.Expr = range exprs {
		if (Cache{}).Check(item) != nil {
			return errMoved
		}
		if err := caveat.Absorb(sendBan(ctx, n, item, host, renamed)); err != nil {
			return err
		}
	}
	return caveat.OrNil()
}

func moved(item cdni.Spec, m *rewrite.Map) ([]string, error) {
	if item.Type == cdni.Pattern {
		p, err := rewrite.ParsePattern(item.Match)
		if err != nil {
			return nil, err
		}
		return m.Pattern(p)
	}
	r, err := rewrite.ParseRegex(item.Match)
	if err != nil {
		return nil, err
	}
	return m.Regex(r)
}

var plainStart = lazy.Regexp(`^\^?(?i:http(?:s\??)?)://([\w.:-]+)(?:(/(?:[\w.~-]+/)*)|\()`)

// startOf returns the host that a pattern or regex spells out, if it does, and the plain folders after it.
func startOf(item cdni.Spec) (host, folder string) {
	found := plainStart().FindStringSubmatch(strings.ReplaceAll(item.Match.Expr, `\`, ""))
	if found == nil {
		return "", ""
	}
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(found[1]), ":443"), ":80"), cmp.Or(found[2], "/")
}
