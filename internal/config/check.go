package config

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// Checker checks what a file means, and fills in what follows from it.
type Checker struct {
	*yamlfile.File
	*Config
	kinds []Kind
	// taken has the names and credentials of the entries that have been checked.
	taken register
	// firstWith has the answers of FirstWith.
	firstWith map[string]*Downstream
	// stored has the upstreams of each stored customer.
	stored map[string][]*Upstream
}

// includedLists are the keys of an included file.
var includedLists = []string{"upstreams", "downstreams", "accounts"}

func (c *Checker) check() {
	c.Included = c.Rest.Include("include", c.Include, includedLists...)
	if c.Broken() && c.Include != nil && (c.Upstreams == nil || c.Downstreams == nil) { // What is missing may be in a file that could not be read.
		c.Excuse("upstreams")
		c.Excuse("downstreams")
	}
	if c.AllowNoPeers {
		c.Rest.Waive("upstreams", "downstreams")
	}
	c.Rest.Finish(nil, func(string) bool { return false })
	c.taken = make(register, 2*len(c.Upstreams)+len(c.Downstreams))
	c.checkPID("pid", c.PID)
	c.checkListeners()
	c.checkStore()
	c.Log.Level, c.Log.Format = cmp.Or(c.Log.Level, "info"), cmp.Or(c.Log.Format, "json")
	l := &c.Limits
	l.Body, l.Items, l.Regexes = cmp.Or(l.Body, 16<<20), cmp.Or(l.Items, 250_000), cmp.Or(l.Regexes, 100)
	l.Answer, l.Rate, l.Backlog = cmp.Or(l.Answer, 64<<20), cmp.Or(l.Rate, 100_000), cmp.Or(l.Backlog, 5_000_000)
	l.Memory, l.Page = cmp.Or(l.Memory, 256<<20), cmp.Or(l.Page, 10_000)
	if l.Store != 0 && l.Store < 1<<20 {
		c.Fail("limits.store", "must be at least 1MiB")
	}
	c.History.Keep, c.History.MaxSize = cmp.Or(c.History.Keep, cascade.DefaultHistoryKeep), cmp.Or(c.History.MaxSize, cascade.DefaultHistoryBytes)
	if l.Store != 0 { // Receipts count towards that quota, and must not keep new triggers out.
		c.History.MaxSize = min(c.History.MaxSize, l.Store/4)
	}
	c.StaleResourceTime = cmp.Or(c.StaleResourceTime, cascade.DefaultStaleAfter)
	if c.StaleResourceTime.Seconds() < 1 {
		c.Fail("stale-resource-time", "must be at least 1s")
	}
	c.checkFetch()
	c.checkTracing()
	c.checkPurgeListener()
	for i := range c.Upstreams {
		c.checkUpstream(i)
	}
	for i, a := range c.Accounts { // Downstreams look them up before they are checked.
		c.taken.add(i, claimsOf("account", a.Name))
	}
	for i := range c.Downstreams {
		c.checkDownstream(i)
	}
	c.checkAccounts()
	c.checkOrder()
	c.findCaches()
	c.checkTenants()
	c.checkCoverage()
	c.checkInbound()
	c.checkAdmin()
	redirectable := slices.ContainsFunc(c.Downstreams, func(d Downstream) bool { return d.Signing.Keys != "" && d.Redirection.On() })
	for i := range c.Upstreams {
		c.checkVerifying(i, redirectable)
	}
	c.checkRedirect()
	c.checkLogs()
}

func (c *Checker) checkFetch() {
	f := &c.Fetch
	f.MaxSize, f.MaxDepth, f.Timeout = cmp.Or(f.MaxSize, 16<<20), cmp.Or(f.MaxDepth, 8), cmp.Or(f.Timeout, 30*time.Second)
	f.MaxDocuments, f.MaxURLs = cmp.Or(f.MaxDocuments, 1000), cmp.Or(f.MaxURLs, 300_000)
	f.RootCAs = c.pool("fetch.ca", f.CA)
}

func (c *Checker) checkTracing() {
	t := &c.Tracing
	if t.URL == "" {
		return
	}
	t.OneIn = cmp.Or(t.OneIn, 1)
	c.CheckToken("tracing.token", t.Token)
	if u := c.checkURL("tracing.url", t.URL); u != nil && strings.Trim(u.Path, "/") == "" {
		t.URL = u.JoinPath("v1/traces").String()
	}
}

func (c *Checker) checkPID(key string, pid cdni.PID) {
	if err := pid.Check(); err != nil {
		c.Fail(key, err.Error())
		return
	}
	number, qualifier, _ := strings.Cut(strings.TrimPrefix(string(pid), "AS"), ":")
	if _, err := strconv.ParseUint(number, 10, 32); err != nil || qualifier == "" || !strings.HasPrefix(string(pid), "AS") {
		c.Warn(key, fmt.Sprintf("%q is not of the form AS64496:0, which v1 peers require", pid))
	}
}

func (c *Checker) checkListeners() {
	c.Listen = cmp.Or(c.Listen, defaultListen)
	c.loadServerTLS()
	if c.checkAddress("listen", c.Listen) && !loopbackAddress(c.Listen) && !c.Given("tls") && c.SecuredBy == "" {
		c.Fail("listen", "is not loopback, so the link needs TLS; add tls, or say in secured-by how else it is secured")
	}
	if c.PublicURL != "" {
		if u := c.checkURL("public-url", c.PublicURL); u != nil && u.RawQuery != "" {
			c.Fail("public-url", "takes no query")
		}
		c.PublicURL = strings.TrimRight(c.PublicURL, "/")
	}
}

func (c *Checker) checkAddress(key, address string) bool {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		c.Fail(key, fmt.Sprintf("%q is not an address and port, such as %s", address, defaultListen))
	}
	return err == nil
}

// checkURL never repeats the value, which may hold a password.
func (c *Checker) checkURL(key, text string) *url.URL {
	u, err := url.Parse(text)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.Fragment != "":
		c.Fail(key, "is not a URL such as https://cdn.example.net/triggers")
	case u.User != nil:
		c.Fail(key, "has a user name or password in it, which would reach logs; use token")
	default:
		return u
	}
	return nil
}

// CheckToken wants a secret that a header can carry.
func (c *Checker) CheckToken(key string, token Secret) {
	if strings.ContainsFunc(string(token), func(r rune) bool { return r < ' ' || r > '~' }) {
		c.Fail(key, "holds a character that an HTTP header cannot carry; use printable ASCII")
	}
}

func loopbackAddress(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return LoopbackHost(host)
}

// LoopbackHost reports whether a name or address is this machine's own.
func LoopbackHost(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
