package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestNginxKeepsItsCacheThroughAStopAndBringsNothingBackAfterACrash(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "nginx", operator{})
	url, triggers := eachWay("red")
	for _, trigger := range triggers {
		c.fill(url)
		c.fill(page)
		finish(t, client, create(t, client, trigger), "complete")
		c.stop()
		c.up()
		c.expect("HIT", page)
		c.expect("MISS", url)
	}

	// The file that a stop has left must not outlive the purges after it.
	c.reload()
	c.fill(url)
	finish(t, client, create(t, client, triggers[0]), "complete")
	workers, err := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", c.process.Pid))
	must(t, err)
	must(t, c.process.Kill())
	for word := range strings.FieldsSeq(string(workers)) {
		var pid int
		_, err := fmt.Sscan(word, &pid)
		must(t, err)
		if worker, err := os.FindProcess(pid); err == nil {
			_ = worker.Signal(syscall.SIGKILL) // It may have ended.
		}
	}
	c.stop()
	eventually(t, "the port is free", func() bool { return vacant(c.address) })
	c.up().expect("MISS", url)
}

func TestAFullDictionaryAtNginxBringsNothingBack(t *testing.T) {
	t.Parallel()
	c := newCache(t, "nginx", newOrigin(t))
	c.shipped = filepath.Join(c.dir, "shipped")
	must(t, os.CopyFS(c.shipped, os.DirFS("../configs/nginx")))
	must(t, os.WriteFile(c.shipped+"/tcdn-http.conf", []byte(strings.Replace(read(t, "configs/nginx/tcdn-http.conf"), "tcdn_records 256m", "tcdn_records 64k", 1)), 0o644))
	p, client := transitTo(t, keysOf(c.up()))
	var flood []string
	for i := range 2000 {
		flood = append(flood, fmt.Sprint("tag", i))
	}
	url, triggers := eachWay("red")
	for _, trigger := range triggers {
		c.fill(url)
		finish(t, client, create(t, client, trigger), "complete")
		finish(t, client, create(t, client, tagged(flood...)), "complete")
		c.expect("MISS", url)
	}
	expectOutput(t, []string{"check", "--probe", "--config", p.configPath()}, 0, "tcdn_records is full")
}

func TestNginxFollowsWhatTheOperatorsKeyJoinsAndWhatItParts(t *testing.T) {
	t.Parallel()
	const one, other = page + "?x=1", page + "?x=2"
	for _, named := range []string{page, one, other} {
		c, _, client := cacheWith(t, "nginx", operator{key: "$host$uri"})
		c.fill(one)
		c.expect("HIT", page)
		finish(t, client, create(t, client, purge(named)), "complete")
		c.expect("MISS", one)
		c.expect("HIT", other)
	}
	c, _, client := cacheWith(t, "nginx", operator{})
	for _, named := range []string{page + "?x=3", page, one, other} {
		for _, url := range []string{one, page, other} {
			c.fill(url)
		}
		finish(t, client, create(t, client, purge(named)), "complete")
		for _, url := range []string{one, page, other} {
			c.expect(map[bool]string{false: "HIT", true: "MISS"}[url == named], url)
		}
	}
}

func TestADoubtAtNginxOutlivesARestartAndEndsOnceTheKeyIsMended(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "nginx", operator{server: "location = /a { proxy_pass http://ORIGIN; proxy_cache tcdn; proxy_cache_key $host$request_uri; }"})
	c.fill(page)
	c.stop()
	c.up()
	finish(t, client, create(t, client, purge(page)), "processed")
	c.reload()
	c.fill(page + "2")
	finish(t, client, create(t, client, purge(page)), "processed")
	c.own.server = ""
	c.reload()
	eventually(t, "the old workers have gone, and a new one has served it", func() bool {
		c.get(page, "Connection: close")
		a, err := client.Create(t.Context(), matching(cdni.Pattern, "https://w.test/*"), cdni.Options{Wait: patience})
		return err == nil && a.Status.State == cdni.Complete
	})
}

func TestNginxFollowsAKeyThatIsMadeOfTheRewrittenPath(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "nginx", operator{key: "$host$uri$is_args$args", server: `rewrite ^(.+)/$ $1/index.html; rewrite ^/p/(\d+) /product?id=$1;`})
	for named, copies := range map[string][]copyOf{
		"/docs/index.html": at("/docs/", "/docs/index.html"), "/docs/": at("/docs/", "/docs/index.html"), "/e%2Cf": at("/e%2Cf", "/e,f"),
		"/font": at("/font", "/font?"), "/product?id=1": at("/p/1"),
	} {
		c.fill("https://w.test/p/2")
		c.removes(client, purge("https://w.test"+named), copies...)
		c.expect("HIT", "https://w.test/p/2")
	}
}
