package scenario

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/xml"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

func logID(n int) string { return fmt.Sprintf("00000000-0000-4000-8000-%012d", n) }

const logTail = "2000-01-01 00:00:00 0.1 g GET HTTP/1.1 200 9"

// logFile has a record for each line of u-uri, cs-uri, cs(Referer) and s-hostname. One with a u-uri alone has "-" for the others.
func logFile(n int, records ...string) string {
	file := "#version: cdni/1.0\n#UUID: urn:uuid:" + logID(n) + "\n#record-type: cdni_http_request_v1\n" +
		"#fields: u-uri cs-uri cs(Referer) s-hostname date time time-taken c-groupid cs-method protocol sc-status sc-total-bytes\n"
	for _, r := range records {
		if !strings.Contains(r, " ") {
			r += " - - -"
		}
		file += r + " " + logTail + "\n"
	}
	file = strings.NewReplacer(" ", "\t", "\n", "\r\n").Replace(file)
	return fmt.Sprintf("%s#SHA256-hash:\t%x\r\n", file, sha256.Sum256([]byte(file)))
}

// feedOf lists the files at /N.
func feedOf(older string, files ...int) string {
	feed := `<feed xmlns="http://www.w3.org/2005/Atom">`
	if older != "" {
		feed += `<link rel="prev-archive" href="` + older + `"/>`
	}
	for _, n := range files {
		feed += fmt.Sprintf(`<entry><id>urn:uuid:%s</id><content src="%d" type="application/cdni" ptype="logging-file"/></entry>`, logID(n), n)
	}
	return feed + "</feed>"
}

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
		body, sum, _ := strings.Cut(c.get(url).body, "#SHA256-hash:\t")
		same(c.w, "the hash", sum, fmt.Sprintf("%x\r\n", sha256.Sum256([]byte(body))))
		for line := range strings.Lines(strings.ReplaceAll(body, "\t", " ")) {
			if line[0] != '#' {
				records = append(records, strings.TrimSuffix(strings.TrimSuffix(line, " "+logTail+"\r\n"), " - - -"))
			}
		}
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

func TestARecordIsOfTheNarrowestOwnerAndOfBothInADiamond(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		w.shelf("east-secret", map[string]string{"/feed": feedOf("", 1), "/1": logFile(1, page, "https://x.test/b")})
		p := w.tcdn(`downstreams: [{@east, logging: "http://127.0.0.1:7000/feed"}]
upstreams: [{name: a, pid: "AS1:1", token: a, hosts: [w.test]}, {name: b, pid: "AS2:1", token: b, hosts: [w.test], shares: [a]}, {name: all, pid: "AS3:1", token: all, hosts: ["*"], shares: [a, b]}]`)
		same(w, "the records", [][]string{p.as("a").deliveries(), p.as("b").deliveries(), p.as("all").deliveries()}, [][]string{{page}, {page}, {"https://x.test/b"}})
	})
}

// RFC 7937, sections 3.3 and 4.
func TestEachFileIsTakenOnceAndACorruptOneIsSetAside(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		numbered := func(n int) string { return logFile(n, fmt.Sprint("https://e.test/s/", n)) }
		var zipped bytes.Buffer
		zip := gzip.NewWriter(&zipped)
		_, _ = zip.Write([]byte(numbered(2)))
		w.must(zip.Close())
		docs := w.shelf("east-secret", map[string]string{
			"/feed": feedOf("b", 3, 4, 5, 6, 7), "/b": feedOf("a", 2, 3), "/a": feedOf("gone", 1), "/1": numbered(1), "/2": zipped.String(), "/3": numbered(3),
			"/4": strings.Replace(numbered(4), "GET", "PUT", 1), "/6": numbered(1), "/7": numbered(7) + strings.Repeat("\n", 2000),
		})
		const file = logging + withAdmin + "\nlogs: {max-size: 1KiB}"
		p := w.tcdn(file)
		check := func(when string, want ...int) {
			w.Helper()
			same(w, when, strings.ReplaceAll(fmt.Sprint(p.as("studio-token").deliveries()), "https://w.test/", ""), fmt.Sprint(want))
		}
		check("at first", 1, 2, 3)
		reasons := p.aside("*.reason")
		same(w, "files set aside", len(reasons), 2)
		w.contains("a reason", reasons[0], "/4\nline 6: the SHA256-hash is")
		w.contains("a reason", reasons[1], "larger than logs.max-size")
		w.contains("the file", p.aside(logID(4) + ".log")[0], "PUT")
		w.operator().hasMetrics(`tcdn_log_files_total{downstream="east",outcome="published"} 3`, `tcdn_log_files_total{downstream="east",outcome="corrupt"} 2`)

		docs.put("/5", numbered(5))
		docs.asked()
		p.restart(file)
		check("after a restart, with the missing file there", 1, 2, 3, 5)
		same(w, "asked", docs.asked(), []string{"/feed 200", "/5 200", "/feed 304"})
		docs.put("/feed", "<html>")
		check("with a bad feed", 1, 2, 3, 5)
		w.contains("the log", fmt.Sprint(p.logged().FilterMessage("cannot take its logs").All()[0].ContextMap()), "not an Atom feed")
	})
}

func TestABrokenDownloadIsNoCorruptFile(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east, file, whole := w.edge("east", cdni.V2), logFile(1, page, page+"2"), time.Now().Add(time.Minute)
		east.intercept(func(out http.ResponseWriter, in *http.Request) bool {
			body := map[string]string{"/feed": feedOf("", 1), "/1": file}[in.URL.Path]
			if out.Header().Set("Content-Length", fmt.Sprint(len(body))); body == file && time.Now().Before(whole) {
				body, _, _ = strings.Cut(body, page+"2") // This much would be a good file.
			}
			_, _ = out.Write([]byte(body))
			return true
		})
		p := w.tcdn(`downstreams: [{@east, logging: "http://` + east.address + `/feed"}]`)
		same(w, "at first", append(p.deliveries(), p.aside("*")...), nil)
		w.pass(time.Minute)
		same(w, "later", p.deliveries(), []string{page, page + "2"})
	})
}

func TestAnEntryInAnotherFormatIsSetAside(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.edge("east", cdni.V2)
		more := `<entry><id>a</id><content src="json" type="application/json"/></entry><entry><id>b</id><content>in place</content></entry>` +
			`<entry><id>c</id><content src="2" type="text/plain"/></entry></feed>`
		w.shelf("east-secret", map[string]string{"/feed": strings.Replace(feedOf("", 1), "</feed>", more, 1),
			"/1": logFile(1, "https://e.test/s/a"), "/2": logFile(2, "https://e.test/s/b"), "/json": `[{"status":200}]`})
		p := w.tcdn(logging)
		same(w, "published, whatever the feed calls them", len(p.as("studio-token").deliveries()), 2)
		w.contains("what is kept", strings.Join(p.aside("*.log"), ""), `[{"status":200}]`)
		w.contains("the reasons", strings.Join(p.aside("*.reason"), ""), `"application/json"`)
		same(w, "logged", p.logged().FilterMessage("logging file set aside").Len(), 2)
	})
}
