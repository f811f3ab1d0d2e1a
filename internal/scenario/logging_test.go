package scenario

import (
	"encoding/xml"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/transit/transittest"
)

var (
	logFile = transittest.LogFile
	feedOf  = transittest.Feed
)

// files returns the URLs in an upstream's feed.
func (c caller) files() (urls []string) {
	c.w.Helper()
	var feed struct {
		Contents []struct {
			Src string `xml:"src,attr"`
		} `xml:"entry>content"`
	}
	c.w.must(xml.Unmarshal([]byte(c.get("/li").body), &feed))
	for _, content := range feed.Contents {
		urls = append(urls, content.Src)
	}
	return urls
}

// deliveries lets a poll go by, checks the hash of each of an upstream's files, and returns their records as logFile takes them.
func (c caller) deliveries() (records []string) {
	c.w.Helper()
	c.w.pass(11 * time.Second)
	for _, url := range c.files() {
		records = append(records, transittest.LogRecords(c.w, c.get(url).body)...)
	}
	return records
}

func (p *proxy) aside(pattern string) (contents []string) {
	paths, _ := filepath.Glob(filepath.Join(p.dir, "tcdn.db.logs/aside/east", pattern))
	for _, path := range paths {
		data, err := os.ReadFile(path)
		p.w.must(err)
		contents = append(contents, string(data))
	}
	return contents
}

const logging = `downstreams: [{@east, logging: "http://127.0.0.1:7000/feed", rewrite: [{from: w.test, to: e.test/s/}, {from: n.test, to: e.test/n/}]}]` + twoUpstreams

func TestEachUpstreamGetsItsOwnRecordsInItsOwnNames(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		docs := w.shelf("east-secret", map[string]string{"/feed": feedOf("", 1), "/1": logFile(1,
			`https://e.test/s/a%2f?x=1&URISigningPackage=a.b.c https://c1.e.test/a?URISigningPackage=a.b.c "https://search.test/" c1`,
			`http://E.test/n/b https://e.test/n/b "https://e.test/n/" c1`, `https://e.test/s/c https://e.test/n/c "https://e.test/n/" c1`,
			"https://e.test/s/../n/d", "https://e.test/other/e", "https://e.test/s/f short",
		)})
		p := w.tcdn(logging)
		studio, news := p.as("studio-token"), p.as("news-token")
		same(w, "studio's", studio.deliveries(), []string{`https://w.test/a%2f?x=1 https://c1.e.test/a "https://search.test/" c1`, "https://w.test/c - - c1"})
		same(w, "news's", news.deliveries(), []string{`http://n.test/b https://n.test/b "https://n.test/" c1`, "https://n.test/d"})
		same(w, "files with what is nobody's", len(p.aside("*.rest.log.gz")), 1)

		own := studio.files()[0]
		a := studio.get(own, "Accept-Encoding: identity")
		same(w, "its type", a.header.Get("Content-Type"), "application/cdni; ptype=logging-file")
		w.contains("its start", a.body, "#version:\tcdni/1.0\r\n#UUID:\turn:uuid:"+own[strings.Index(own, "~")+1:len(own)-len(".log")])
		same(w, "again, to news, to a stranger, and by a way round", []int{
			studio.get(own, "Accept-Encoding: identity", "If-None-Match: "+a.header.Get("ETag")).code, news.get(own).code, p.get(own).code, p.get("/li").code,
			news.get(strings.Replace(own, "/1/", "/1/..%2F..%2Fstudio%2F1%2F", 1)).code,
		}, []int{304, 404, 401, 401, 404})

		docs.put("/2", logFile(2, "https://e.test/s/g https://c1.e.test/g - c1"))
		docs.put("/feed", feedOf("", 1, 2))
		p.restart(logging + "\nmask-pids: true\nlogs: {keep: 30m}")
		same(w, "masked", studio.deliveries()[2:], []string{"https://w.test/g"})
		w.pass(time.Hour)
		same(w, "past logs.keep", append(studio.deliveries(), p.aside("*")...), nil)
	})
}

// Package logging tests which files are taken. This tests what a node reports of them, and remembers.
func TestLoggingFilesAreCountedAndNotTakenAgainAfterARestart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		docs := w.shelf("east-secret", map[string]string{"/feed": feedOf("", 1, 2), "/1": logFile(1, "https://e.test/s/a"), "/2": strings.Repeat("\n", 2000)})
		const file = logging + withAdmin + "\nlogs: {max-size: 1KiB}"
		p := w.tcdn(file)
		same(w, "at first", p.as("studio-token").deliveries(), []string{page})
		w.contains("the reason", strings.Join(p.aside("*.reason"), ""), "larger than logs.max-size")
		w.operator().hasMetrics(`tcdn_log_files_total{downstream="east",outcome="published"} 1`, `tcdn_log_files_total{downstream="east",outcome="corrupt"} 1`)
		docs.asked()
		p.restart(file)
		same(w, "after a restart", p.as("studio-token").deliveries(), []string{page})
		same(w, "asked", docs.asked(), []string{"/feed 200", "/feed 304"})
		docs.put("/feed", "<html>")
		w.pass(11 * time.Second)
		w.contains("the log", fmt.Sprint(p.logged().FilterMessage("cannot take its logs").All()[0].ContextMap()), "not an Atom feed")
	})
}
