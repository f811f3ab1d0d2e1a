package metadata

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// atOnce is how many documents of one upstream are fetched side by side.
const atOnce = 16

// landing is a part of an upstream's content, by where it lands at the downstream.
type landing struct {
	upstream string
	rewrite.Move
}

// landings returns all on one of the downstream's hosts, the longer paths first.
func (r *reader) landings(host string) (all []landing) {
	for _, route := range r.routes {
		for _, m := range slices.Concat(route.Moves(""), route.Moves(host)) {
			if l := (landing{route.upstream, m}); m.To.Host() == host && !slices.Contains(all, l) {
				all = append(all, l)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b landing) int { return len(b.To.Path()) - len(a.To.Path()) })
	return all
}

// moveOf goes by the config alone, so that a document's name can be told without reading any.
func (r *reader) moveOf(m rewrite.Move) move {
	shared := slices.ContainsFunc(r.landings(m.To.Host()), func(l landing) bool { return l.To != m.To })
	if !shared && m.From.Path() == "/" && m.To.Path() == "/" {
		return move{}
	}
	return move{m.From.Path(), m.To.Path(), shared}
}

// entry is the metadata of a landing.
type entry struct {
	to    rewrite.Prefix
	whole bool
	// match is the upstream's HostMatch, with the metadata as the downstream is to have it.
	match object
}

// hosts returns what one upstream gives the index, and its unknown members. Hosts that cannot be read are left out.
func (r *reader) hosts(d *draft, route *rewrite.Map) (entries []entry, rest object, err error) {
	doc, err := d.read(d.src.Metadata.URL, hostIndex, true)
	if err != nil {
		return nil, nil, err
	}
	index := objectOf(doc.Body) // It has been checked.
	w, list, err := d.walker(doc, d.src.Metadata.URL, move{}).embed("hosts", "[]"+hostMatch, index.get("hosts"))
	matches, _ := peer.Decode[[]jsontext.Value]("", list)
	type read struct {
		walker
		match object
		err   error
	}
	reads := make([]read, len(matches))
	var fetches errgroup.Group
	fetches.SetLimit(atOnce)
	for i, v := range matches {
		fetches.Go(func() error {
			reads[i].walker, reads[i].match, reads[i].err = w.embedded(fmt.Sprintf("hosts[%d]", i), hostMatch, v, property{"host", "endpoint"})
			return nil
		})
	}
	_ = fetches.Wait() // None returns an error.
	seen := map[string]bool{}
	for i, one := range reads {
		host, _ := hostOf(one.match.text("host"))
		err = cmp.Or(err, one.err)
		if one.err != nil || seen[host] { // The first that matches is the one.
			continue
		}
		seen[host] = true
		for _, m := range route.Moves(host) {
			one.move = r.moveOf(m)
			metadata, bad := one.value(fmt.Sprintf("hosts[%d].host-metadata", i), hostMetadata, one.match.get("host-metadata"))
			err = cmp.Or(err, bad)
			if bad == nil {
				entries = append(entries, entry{m.To, one.move == move{}, one.match.with("host-metadata", metadata)})
			}
		}
	}
	return entries, index.with("hosts", nil), err
}

// denied is for content whose metadata is not to be had, on a host that has some for other content.
var denied = jsontext.Value(`{"metadata":[{"generic-metadata-type":"MI.ProtocolACL","generic-metadata-value":{"protocol-acl":[]}}]}`)

// index makes one of all the upstreams'. One that cannot be read keeps no other from the downstream.
func (r *reader) index(ctx context.Context, p *Page) (jsontext.Value, error) {
	entries, rests, errs := make([][]entry, len(r.routes)), make([]object, len(r.routes)), make([]error, len(r.routes))
	var mu sync.Mutex
	var wg sync.WaitGroup
	for i, route := range r.routes {
		if route.src != nil && !route.src.waitsFor(ctx) {
			wg.Go(func() { entries[i], rests[i], errs[i] = r.hosts(&draft{ctx, route.src, &mu, p, r}, route.Map) })
		}
	}
	wg.Wait()
	if r.looped(ctx) {
		p.Expires = time.Now()
	}
	byTarget, done := map[rewrite.Prefix]entry{}, map[string]bool{}
	all, err := slices.Concat(entries...), errors.Join(errs...)
	if err != nil && all == nil {
		return nil, err
	}
	for _, e := range slices.Backward(all) { // In a diamond, the first upstream speaks.
		byTarget[e.to] = e
	}
	hosts := []jsontext.Value{}
	for _, e := range all {
		if host := e.to.Host(); !done[host] {
			done[host], hosts = true, append(hosts, r.hostMatch(byTarget[e.to], byTarget))
		}
	}
	index := object{{"hosts", array(hosts...)}}
	for _, m := range slices.Concat(rests...) {
		if index.get(m.name) == nil && !strings.Contains(string(m.value), `"href"`) {
			index = index.with(m.name, m.value)
		}
	}
	p.PType = string(hostIndex)
	if err != nil {
		p.Trouble, p.Expires = err, time.Now()
	}
	return index.json(), nil
}

var patternEscaper = strings.NewReplacer("$", "$$", "*", "$*", "?", "$?")

// hostMatch makes a folder of each landing on a host, unless there is just one that is all of it.
func (r *reader) hostMatch(first entry, byTarget map[rewrite.Prefix]entry) jsontext.Value {
	host := text.Value(first.to.Host())
	if first.whole {
		return first.match.with("host", host).json()
	}
	var paths []jsontext.Value
	done := map[rewrite.Prefix]bool{}
	for _, l := range r.landings(first.to.Host()) {
		metadata := byTarget[l.To].match.get("host-metadata")
		if metadata == nil && r.sources[l.upstream] != nil {
			metadata = denied
		}
		if metadata != nil && !done[l.To] {
			pattern := object{{"pattern", text.Value(patternEscaper.Replace(l.To.Path()) + "*")}, {"case-sensitive", text.Value(true)}}
			done[l.To], paths = true, append(paths, object{{"path-pattern", pattern.json()}, {"path-metadata", metadata}}.json())
		}
	}
	return object{{"host", host}, {"host-metadata", object{{"metadata", array()}, {"paths", array(paths...)}}.json()}}.json()
}
