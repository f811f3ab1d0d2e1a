package topology

import (
	"bytes"
	"cmp"
	"path/filepath"
	"strconv"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lazy"
)

// A tcdn node is given a real config file, so that it is checked as any other.
type (
	nodeConfig struct {
		PID         cdni.PID           `json:"pid"`
		Listen      string             `json:"listen"`
		Admin       map[string]string  `json:"admin"`
		Store       map[string]string  `json:"store"`
		MaxHops     int                `json:"max-hops,omitzero"`
		Diamond     string             `json:"diamond,omitzero"`
		MaskPIDs    bool               `json:"mask-pids"`
		Upstreams   []upstreamConfig   `json:"upstreams"`
		Downstreams []downstreamConfig `json:"downstreams"`
	}
	upstreamConfig struct {
		Name     string            `json:"name"`
		PID      cdni.PID          `json:"pid"`
		Token    string            `json:"token"`
		Hosts    []string          `json:"hosts"`
		Shares   []string          `json:"shares,omitzero"`
		Metadata map[string]string `json:"metadata,omitzero"`
		Signing  string            `json:"signing,omitzero"`
		Fetch    map[string]string `json:"fetch,omitzero"`
	}
	signingConfig struct {
		Keys      string `json:"keys"`
		InRequest bool   `json:"in-request"`
	}
	downstreamConfig struct {
		Name         string              `json:"name"`
		PID          cdni.PID            `json:"pid"`
		Kind         string              `json:"kind"`
		URL          string              `json:"url"`
		Token        string              `json:"token,omitzero"`
		TLS          map[string]string   `json:"tls,omitzero"`
		SecuredBy    string              `json:"secured-by,omitzero"`
		Hosts        []string            `json:"hosts,omitzero"`
		Rewrite      []map[string]string `json:"rewrite,omitzero"`
		After        []string            `json:"after,omitzero"`
		RegexOn      string              `json:"regex-on,omitzero"`
		Merge        bool                `json:"merge"`
		ForwardLoops bool                `json:"forward-loops"`
		Poll         string              `json:"poll"`
		Timeout      string              `json:"timeout"`
		GiveUpAfter  string              `json:"give-up-after"`
		Breaker      map[string]string   `json:"breaker"`
		Supports     Supports            `json:"supports,omitzero"`
		FCI          map[string]string   `json:"fci,omitzero"`
		InboundToken string              `json:"inbound-token,omitzero"`
		Redirection  string              `json:"redirection,omitzero"`
		Signing      signingConfig       `json:"signing,omitzero"`
		Logging      map[string]string   `json:"logging,omitzero"`
	}
)

// configOf takes the address that n listens on, the URL of the lab's origin if it has one, and the root of each node for a dialect.
func (f *File) configOf(n *Node, dir, listen, origin string, root func(*Node, cdni.Dialect) string) (*config.Config, []yamlfile.Problem) {
	c := nodeConfig{
		PID: n.PID, Listen: listen, Admin: map[string]string{"listen": anyPort}, Store: map[string]string{"path": filepath.Join(dir, n.Name+".db")},
		MaxHops: n.MaxHops, Diamond: n.Diamond, MaskPIDs: n.MaskPIDs,
	}
	senders, links := f.senders(n)
	signed := f.signed() && dir != "" // With no folder it is only checked, and there are no keys.
	for i, s := range senders {
		u := upstreamConfig{Name: links[i].as, PID: s.PID, Token: links[i].token(), Hosts: links[i].Owns}
		if f.mirrors(s, nil) {
			u.Metadata = map[string]string{"url": s.indexAt(root(s, s.Dialect)), "token": readerToken(n)}
		}
		if signed {
			u.Signing = keyFile(dir, n)
		}
		if origin != "" {
			u.Fetch = map[string]string{"origin": origin}
		}
		if u.Hosts == nil {
			u.Hosts = []string{"*"}
		}
		for _, other := range c.Upstreams { // A lab is for topologies, in which ways may meet anywhere.
			u.Shares = append(u.Shares, other.Name)
		}
		c.Upstreams = append(c.Upstreams, u)
	}
	for _, l := range n.To {
		to := f.byName[l.Node]
		d := l.config(to, root(to, l.Dialect))
		if f.mirrors(n, nil) && to.Kind != external {
			d.InboundToken = readerToken(to)
		}
		if f.advertises(to, nil) {
			d.FCI = map[string]string{"url": exchange.Origin(d.URL) + "/fci", "refresh": "50ms"}
		}
		if f.visited() && to.Kind != external {
			d.Redirection, d.Logging = exchange.Origin(d.URL)+"/ri", map[string]string{"url": exchange.Origin(d.URL) + "/li", "refresh": "50ms"}
			if signed {
				d.Signing = signingConfig{keyFile(dir, to), to.Kind == transit}
			}
		}
		c.Downstreams = append(c.Downstreams, d)
	}
	// The lab file's own variables have been replaced, so what is left is text.
	file := bytes.ReplaceAll(text.JSON(c), []byte("${"), []byte("$${"))
	return kinds.Parse(n.Name+".json", file, func(string) (string, bool) { return "", false })
}

// config has shorter times than a config file, so that a lab with faults ends soon.
func (l Link) config(to *Node, root string) downstreamConfig {
	d := downstreamConfig{
		Name: l.Name, PID: to.PID, Kind: "cit-" + string(l.Dialect), URL: root, Token: string(to.Token), SecuredBy: to.SecuredBy,
		Hosts: l.Hosts, After: l.After, RegexOn: l.RegexOn, Merge: l.Merge, ForwardLoops: l.ForwardLoops, Supports: l.Supports,
		Poll: "1s", Timeout: cmp.Or(l.Timeout, 10*time.Second).String(), GiveUpAfter: cmp.Or(l.GiveUpAfter, 24*time.Hour).String(),
		Breaker: map[string]string{"failures": strconv.Itoa(cmp.Or(l.Breaker.Failures, 3)), "open-for": cmp.Or(l.Breaker.OpenFor, 250*time.Millisecond).String()},
	}
	if to.Kind != external {
		d.Token, d.Poll, d.RegexOn = l.token(), "100ms", cmp.Or(l.RegexOn, "url")
	}
	if to.CA != "" {
		d.TLS = map[string]string{"ca": to.CA}
	}
	for _, r := range l.Rewrite {
		d.Rewrite = append(d.Rewrite, map[string]string{"from": r.From, "to": r.To})
	}
	return d
}

var configKey = lazy.Regexp(`^(up|down)streams\[(\d+)\](\.[a-z-]+)?(.*)`)

// checkConfigs reports what tcdn would refuse, at its place in the lab file.
func (c checker) checkConfigs() {
	// Each node has a port of its own, as it will have when it runs. Otherwise all would be taken for one cache.
	roots := map[string]string{}
	for i, n := range c.Nodes {
		roots[n.Name] = cmp.Or(n.URL, "http://127.0.0.1:"+strconv.Itoa(i+1))
	}
	for i := range c.Nodes {
		n := &c.Nodes[i]
		if n.Kind != transit {
			continue
		}
		_, problems := c.configOf(n, "", anyPort, "", func(to *Node, _ cdni.Dialect) string { return roots[to.Name] })
		for _, p := range problems {
			if !p.Warning {
				c.Fail(c.placeOf(n, p.Key), p.Message)
			}
		}
	}
}

func (c checker) placeOf(n *Node, key string) string {
	m := configKey().FindStringSubmatch(key)
	if m == nil {
		return n.key + "." + key
	}
	i, _ := strconv.Atoi(m[2]) // It is digits.
	if m[1] == "up" {
		_, links := c.senders(n)
		return links[i].key + ".owns"
	}
	if m[3] == ".url" || m[3] == ".tls" || m[3] == ".token" {
		return c.byName[n.To[i].Node].key + ".url"
	}
	if m[3] == ".supports" {
		return n.To[i].supportsKey + m[4]
	}
	return n.To[i].key + m[3] + m[4]
}
