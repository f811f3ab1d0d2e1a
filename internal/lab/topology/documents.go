package topology

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/transit/capabilities"
	"github.com/tcdn/tcdn/internal/transit/metadata"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

const fciPath = "/fci"

// documents are what a node of the lab's own serves beside triggers, and what it has read.
type documents struct {
	docsMu sync.Mutex
	docs   map[string]string
	// reads counts those of the advertisement, by token.
	reads map[string]int
	// from is where a cache reads metadata, if anywhere.
	from *metadata.Upstream
}

func readerToken(n *Node) string { return "reader-" + n.Name }

// mirrors reports whether a node has metadata to serve.
func (f *File) mirrors(n *Node, trail []*Node) bool {
	senders, _ := f.senders(n)
	return n.Metadata != nil || n.Kind == transit && !slices.Contains(trail, n) &&
		slices.ContainsFunc(senders, func(s *Node) bool { return f.anyMetadata() && f.mirrors(s, append(slices.Clip(trail), n)) })
}

func (f *File) anyMetadata() bool {
	return slices.ContainsFunc(f.Nodes, func(n Node) bool { return n.Metadata != nil })
}

// advertises reports whether a node has an advertisement.
func (f *File) advertises(n *Node, trail []*Node) bool {
	return n.Advertises != "" || n.Kind == transit && !slices.Contains(trail, n) && slices.ContainsFunc(f.Nodes, func(n Node) bool { return n.Advertises != "" }) &&
		slices.ContainsFunc(n.To, func(l Link) bool { return f.advertises(f.byName[l.Node], append(slices.Clip(trail), n)) })
}

// indexAt returns the URL of a node's HostIndex, by any URL of the node's.
func (n *Node) indexAt(root string) string {
	if n.Kind == upstream {
		return exchange.Origin(root) + n.Metadata[0].Path
	}
	return exchange.Origin(root) + metadata.Path
}

func (c checker) checkJSON(key, path, body string) {
	if _, err := peer.Decode[jsontext.Value]("", []byte(body)); err != nil {
		c.Fail(key+".json", err.Error())
	}
	if !strings.HasPrefix(path, "/") {
		c.Fail(key+".path", `must start with "/"`)
	}
}

func (c checker) checkAdvert(key, body string) {
	if _, err := capabilities.Read([]byte(body), "http://127.0.0.1/"); err != nil {
		c.Fail(key, err.Error())
	}
}

func (c checker) checkDocuments(n *Node) {
	if c.Given(n.key+".metadata") && len(n.Metadata) == 0 {
		c.Fail(n.key+".metadata", "is empty; its first document is the HostIndex")
	}
	for i, d := range n.Metadata {
		c.checkJSON(yamlfile.Element(n.key+".metadata", i), d.Path, d.JSON)
	}
	if n.Advertises != "" {
		c.checkAdvert(n.key+".advertises", n.Advertises)
	}
}

func (c checker) checkChanges(key string, t *Trigger) {
	if from := c.byName[t.From]; from != nil && from.Metadata == nil && (t.Metadata != nil || t.Expect.Metadata != nil) {
		c.Fail(key, t.From+" has no metadata")
	}
	for i, x := range t.Expect.Metadata {
		if _, err := rewrite.ParseURL(x.URL); err != nil {
			c.Fail(yamlfile.Element(key+".expect.metadata", i)+".url", err.Error())
		}
	}
	for i, change := range t.Change {
		switch at, n := yamlfile.Element(key+".change", i), c.byName[change.Node]; {
		case n != nil && n.Metadata != nil:
			c.checkJSON(at, change.Path, change.JSON)
		case n != nil && n.Advertises != "" && change.Path == "":
			c.checkAdvert(at+".json", change.JSON)
		default:
			c.Fail(at+".node", "must be an upstream that has metadata or, with no path, a cache that advertises")
		}
	}
}

func (l *Lab) specsOf(t *Trigger) []cdni.Spec {
	if t.Metadata == nil {
		return t.specs("")
	}
	return t.specs(exchange.Origin(l.running[t.From].root()))
}

// publish serves a node's documents in front of next. Metadata stays fresh for an hour, so only a trigger shows a change.
func (r *running) publish(next http.Handler) http.Handler {
	r.docs, r.reads = map[string]string{fciPath: r.Advertises}, map[string]int{}
	for _, d := range r.Metadata {
		r.docs[d.Path] = d.JSON
	}
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		r.docsMu.Lock()
		body := r.docs[req.URL.RequestURI()]
		if req.URL.Path == fciPath {
			r.reads[req.Header.Get("Authorization")]++
		}
		r.docsMu.Unlock()
		if body == "" {
			next.ServeHTTP(w, req)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Type", "application/json")
		http.ServeContent(w, req, "", time.Time{}, strings.NewReader(body))
	})
}

// readMetadata makes a cache a client of the first node that sends to it and has metadata.
func (l *Lab) readMetadata(r *running) {
	senders, _ := l.senders(r.Node)
	if i := slices.IndexFunc(senders, func(s *Node) bool { return l.mirrors(s, nil) }); i >= 0 {
		index := senders[i].indexAt(l.running[senders[i].Name].root())
		r.from = &metadata.Upstream{Copy: metadata.NewCopy(), Link: l.link(r.Node, senders[i], index, readerToken(r.Node))}
		r.from.Metadata.URL = index
		r.from.Metadata.Scope, _ = rewrite.ParseScope(exchange.Origin(index)) // It is a listener's.
		r.edge.ExpireMetadata = r.from.Copy.Expire
	}
}

func (l *Lab) link(from, to *Node, url, token string) *exchange.Link {
	return &exchange.Link{Origins: []string{url}, Token: token, Home: l.options.Capture.Transport(from.Name, to.Name, l.transport), Timeout: 10 * time.Second}
}

// soon reports whether something has come to hold before ctx has ended.
func soon(ctx context.Context, limit time.Duration, holds func() bool) bool {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for !holds() {
		if !pause(ctx, 10*time.Millisecond) {
			return false
		}
	}
	return true
}

// change returns once each tcdn has a new advertisement in force, which it has when it asks a second time.
func (l *Lab) change(ctx context.Context, t *Trigger) (checks []Check) {
	for _, c := range t.Change {
		r := l.running[c.Node]
		r.docsMu.Lock()
		r.docs[cmp.Or(c.Path, fciPath)] = c.JSON
		if c.Path == "" {
			clear(r.reads)
		}
		r.docsMu.Unlock()
		senders, _ := l.senders(r.Node)
		for _, s := range senders {
			if c.Path == "" && s.Kind == transit {
				read := soon(ctx, t.Within, func() bool {
					r.docsMu.Lock()
					defer r.docsMu.Unlock()
					return r.reads["Bearer "+tokenOf(s)] >= 2
				})
				checks = append(checks, verdict(s.Name+" reads the new advertisement of "+c.Node, unless(read, "it has not asked for it")...))
			}
		}
	}
	return checks
}

// judgeMetadata also has the caches read it, so that none has a new value merely because it never had the old.
func (l *Lab) judgeMetadata(ctx context.Context, t *Trigger, before bool) (checks []Check) {
	for _, x := range t.Expect.Metadata {
		u, _ := rewrite.ParseURL(x.URL) // It has been checked.
		names, verb, want := map[string][]rewrite.URL{}, "has", x.Is
		l.spread(l.byName[t.From], u, nil, names)
		if before {
			verb, want = "had", x.Was
		}
		var caches, wrong []string
		for _, name := range slices.Sorted(maps.Keys(names)) {
			for i := 0; l.running[name].from != nil && i < len(names[name]); i++ {
				all, err := metadata.Resolve(ctx, *l.running[name].from, names[name][i])
				if got := string(all[strings.ToLower(x.Type)]); err != nil {
					wrong = append(wrong, fmt.Sprintf("%s cannot read it: %v", name, err))
				} else if !strings.Contains(got, want) {
					wrong = append(wrong, fmt.Sprintf("%s %s %s", name, verb, cmp.Or(got, "none")))
				}
				caches = append(caches, name)
			}
		}
		if caches == nil {
			wrong = []string{"no cache reads metadata for it"}
		}
		if want != "" {
			checks = append(checks, verdict(fmt.Sprintf("%s %s %s in the %s of %s", text.And(caches), verb, want, x.Type, x.URL), wrong...))
		}
	}
	return checks
}

// judgeAdverts gives a change the time to come up through several tcdn.
func (l *Lab) judgeAdverts(ctx context.Context, t *Trigger) (checks []Check) {
	for _, x := range t.Expect.At {
		for i := 0; len(x.Advertises)+len(x.Lacks) > 0 && i < len(x.nodes); i++ {
			var found []Check
			soon(ctx, min(t.Within, 3*time.Second), func() bool {
				lines, err := l.advertOf(ctx, l.running[x.nodes[i]])
				got := "it advertises " + strings.Join(lines, "; ")
				found = nil
				if err != nil {
					got = err.Error()
				}
				for _, line := range x.Advertises {
					found = append(found, verdict(x.nodes[i]+" advertises "+line, unless(slices.Contains(lines, line), got)...))
				}
				for _, line := range x.Lacks {
					found = append(found, verdict(x.nodes[i]+" does not advertise "+line, unless(err == nil && !slices.Contains(lines, line), got)...))
				}
				return !slices.ContainsFunc(found, func(c Check) bool { return !c.Passed })
			})
			checks = append(checks, found...)
		}
	}
	return checks
}

func (l *Lab) advertOf(ctx context.Context, r *running) (lines []string, err error) {
	senders, _ := l.senders(r.Node)
	url := exchange.Origin(r.root()) + fciPath
	_, err = peer.NewCache().Get(ctx, peer.Request{Link: l.link(senders[0], r.Node, url, tokenOf(senders[0])), URL: url, Check: func(d *peer.Doc) error {
		a, err := capabilities.Read(d.Body, url)
		if err == nil {
			lines = a.Lines()
		}
		return err
	}})
	if err != nil {
		return nil, err
	}
	return lines, nil
}
