package integration

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func eachCache(t *testing.T, test func(t *testing.T, c *cache)) {
	for _, kind := range cacheKinds {
		t.Run(kind, func(t *testing.T) { test(t, newCache(t, kind, newOrigin(t))) })
	}
}

func (c *cache) fill(url string, headers ...string) {
	c.t.Helper()
	fill(c.t, func(url string) string { return c.get(url, headers...) }, url)
}

func (c *cache) expect(want, url string, headers ...string) {
	c.t.Helper()
	if got := c.get(url, headers...); got != want {
		c.t.Errorf("%.100s %v is a %s", url, headers, got)
	}
}

func TestALegIsCompleteOnlyWhenEveryNodeHasConfirmed(t *testing.T) {
	t.Parallel()
	eachCache(t, func(t *testing.T, near *cache) {
		far := newCache(t, near.kind, near.origin)
		near.up().fill(page)
		p, client := transitTo(t, keysOf(near, far))
		location := create(t, client, purge(page))
		waitsFor(t, client, location, "1 of 2 nodes did not confirm: connection refused")
		near.expect("MISS", page)
		expectOutput(t, []string{"check", "--probe", "--config", p.configPath()}, 1, near.address+": it takes tcdn's purges", far.address+": for w.test: dial tcp")

		near.fill(page)
		far.up()
		if nodes := finish(t, client, location, "complete").Counts.Nodes; *nodes != 2 {
			t.Errorf("it counts %d nodes", *nodes)
		}
		near.expect("HIT", page) // It is not asked twice.

		const fresh, absent = "https://w.test/fresh", "https://w.test/absent"
		status := finish(t, client, create(t, client, triggerOf(cdni.Preposition, purge(absent, fresh).Specs[0])), "failed econtent@AS64501:0")
		if failed := status.Errors[0].Objects; len(failed) != 1 || failed[0] != absent {
			t.Errorf("the error is about %v", failed)
		}
		for _, c := range []*cache{near, far} {
			c.expect("HIT", fresh)
			c.expect("HIT", fresh, "Accept-Encoding: gzip, br")
		}
	})
}

func TestEveryVariantAndBothSchemesGo(t *testing.T) {
	t.Parallel()
	eachCache(t, func(t *testing.T, c *cache) {
		_, client := transitTo(t, keysOf(c.up()))
		for name, values := range map[string][]string{"Accept-Encoding": {"gzip", "identity"}, "Accept-Language": {"de", "fr"}} {
			rest := "://w.test/vary/" + name
			// Each variant is looked at after a purge of its own, since a look caches it again.
			for _, looked := range []string{"http " + values[0], "https " + values[0], "http " + values[1], "https " + values[1]} {
				for _, value := range values {
					for _, scheme := range []string{"http", "https"} {
						c.fill(scheme+rest, name+": "+value)
					}
				}
				finish(t, client, create(t, client, purge("https"+rest)), "complete")
				scheme, value, _ := strings.Cut(looked, " ")
				c.expect("MISS", scheme+rest, name+": "+value)
			}
		}
	})
}

// Without the shipped config, the origin answers 200, or the cache 404 as it does for an object that it lacks.
func TestACacheWithoutItsConfigIsNotTakenForPurged(t *testing.T) {
	t.Parallel()
	eachCache(t, func(t *testing.T, c *cache) {
		c.bare = true
		p, client := transitTo(t, keysOf(c.up()))
		location := create(t, client, purge(page))
		waitsFor(t, client, location, "not from the config that tcdn ships")
		expectOutput(t, []string{"check", "--probe", "--config", p.configPath()}, 1, "not from the config that tcdn ships")
		c.stop()
		c.bare = false
		c.up()
		finish(t, client, location, "complete")
	})
}

func TestAViewerCannotPurge(t *testing.T) {
	t.Parallel()
	eachCache(t, func(t *testing.T, c *cache) {
		c.up().fill(page)
		target := map[bool]string{false: "/a", true: "/.tcdn/purge"}[c.kind == "nginx"]
		// This is how one arrives through a proxy on the same machine.
		status := send(t, "PURGE", "http://"+c.address+target, "Host: w.test", "X-Forwarded-For: 192.0.2.7", "X-Forwarded-Proto: https", "Tcdn-Do: purge", "Tcdn-Keys: w.test/a")
		if c.expect("HIT", page); status != 403 {
			t.Errorf("it got %d", status)
		}
	})
}

func (c *cache) counter(name string) (n int) {
	c.t.Helper()
	out, err := exec.Command("varnishstat", "-n", c.dir+"/run", "-1", "-f", name).Output()
	must(c.t, err)
	_, err = fmt.Sscanf(string(out), name+" %d", &n)
	must(c.t, err)
	return n
}

func TestOnlyPatternsAreBansAndTheLurkerClearsThem(t *testing.T) {
	t.Parallel()
	c := newCache(t, "varnish", newOrigin(t)).up()
	_, client := transitTo(t, keysOf(c))
	c.fill("https://w.test/red/1")
	before := c.counter("MAIN.bans_added")
	finish(t, client, create(t, client, purge(page, "https://w.test/b*")), "complete")
	finish(t, client, create(t, client, triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{"blue"}})), "complete")
	finish(t, client, create(t, client, matching(cdni.Pattern, `https://w.test/red/*`)), "complete")
	if added, onRequest := c.counter("MAIN.bans_added")-before, c.counter("MAIN.bans_req"); added != 1 || onRequest != 0 {
		t.Errorf("%d bans were added, and %d test the request", added, onRequest)
	}
	eventually(t, "the lurker has removed the object", func() bool { return c.counter("MAIN.bans_lurker_obj_killed") == 1 })
}

// Varnish panics if a ban's regex takes too many steps on any object.
func TestNoBanThatIsSentCanCrashVarnish(t *testing.T) {
	t.Parallel()
	c := newCache(t, "varnish", newOrigin(t)).up()
	_, client := transitTo(t, keysOf(c))
	long := "https://w.test/" + strings.Repeat("a", 1000)
	c.fill(long)
	for trigger, want := range map[*cdni.Trigger]string{
		matching(cdni.Pattern, "https://w.test/"+strings.Repeat("*a", 40)+"b"): "complete",
		matching(cdni.Regex, `^/.*a(a|aa)?(a|aa)?b`):                           "complete",
		matching(cdni.Regex, `^/(a+)+b`):                                       "failed espec@AS64501:0",
		matching(cdni.Regex, `^/a*a*a*a*b`):                                    "failed espec@AS64501:0",
		matching(cdni.Pattern, `https://w.test/a" && obj.status != "0*`):       "complete",
		matching(cdni.Regex, "^/"+regexp.QuoteMeta(`a && obj.status != 0`)):    "complete",
	} {
		finish(t, client, create(t, client, trigger), want)
		c.expect("HIT", long)
	}
	if c.counter("MGT.child_panic") != 0 {
		t.Error("Varnish has panicked")
	}
}
