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

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// placement is a part of an upstream's content, and where the downstream has it.
type placement struct {
	upstream string
	rewrite.Move
}

// placements returns all that are on one of the downstream's hosts, the longer paths first.
func (t *tree) placements(host string) (all []placement) {
	for _, route := range t.routes {
		for _, m := range slices.Concat(route.Moves(""), route.Moves(host)) {
			if l := (placement{route.upstream, m}); m.To.Host() == host && !slices.Contains(all, l) {
				all = append(all, l)
			}
		}
	}
	slices.SortStableFunc(all, func(a, b placement) int { return len(b.To.Path()) - len(a.To.Path()) })
	return all
}

// moveOf goes by the config alone, so that a document's name can be told without reading any.
func (t *tree) moveOf(m rewrite.Move) move {
	shared := slices.ContainsFunc(t.placements(m.To.Host()), func(l placement) bool { return l.To != m.To })
	if !shared && m.From.Path() == "/" && m.To.Path() == "/" {
		return move{}
	}
	return move{m.From.Path(), m.To.Path(), shared}
}

// entry is the metadata of a placement.
type entry struct {
	to rewrite.Prefix
	// whole is set if the placement is all of a host, at both ends.
	whole bool
	// match is the upstream's HostMatch, with the metadata as the downstream is to have it.
	match object
}

// hosts returns what one upstream gives the index, and its unknown members. Hosts that cannot be read are left out.
func (t *tree) hosts(d *pageBuilder, route *rewrite.Map) (entries []entry, rest object, err error) {
	doc, err := d.read(d.src.Metadata.URL, hostIndex, true)
	if err != nil {
		return nil, nil, err
	}
	index := objectOf(doc.Body) // It has been checked.
	w, list, err := d.walker(doc, d.src.Metadata.URL, move{}).inline("hosts", "[]"+hostMatch, index.get("hosts"))
	matches, _ := peer.Decode[[]jsontext.Value]("", list)
	type read struct {
		walker
		match object
		err   error
	}
	reads := make([]read, len(matches))
	inParallel(len(matches), func(i int) {
		reads[i].walker, reads[i].match, reads[i].err = w.inlineObject(fmt.Sprintf("hosts[%d]", i), hostMatch, matches[i], property{"host", "endpoint"})
	})
	seen := map[string]bool{}
	for i, one := range reads {
		host, _ := hostOf(one.match.text("host"))
		err = cmp.Or(err, one.err)
		if one.err != nil || seen[host] { // Only the first HostMatch for a host counts (RFC 8006, section 4.1.1).
			continue
		}
		seen[host] = true
		for _, m := range route.Moves(host) {
			one.move = t.moveOf(m)
			metadata, bad := one.value(fmt.Sprintf("hosts[%d].host-metadata", i), hostMetadata, one.match.get("host-metadata"))
			err = cmp.Or(err, bad)
			if bad == nil {
				entries = append(entries, entry{m.To, one.move == move{}, one.match.with("host-metadata", metadata)})
			}
		}
	}
	return entries, index.with("hosts", nil), err
}

// denyAll is for content whose metadata is not to be had, on a host that has some for other content.
var denyAll = jsontext.Value(`{"metadata":[{"generic-metadata-type":"MI.ProtocolACL","generic-metadata-value":{"protocol-acl":[]}}]}`)

// index merges the indexes of all upstreams. One that cannot be read keeps no other from the downstream.
func (t *tree) index(ctx context.Context, p *Page) (jsontext.Value, error) {
	n := len(t.routes)
	entries, rests, errs := make([][]entry, n), make([]object, n), make([]error, n)
	var mu sync.Mutex
	var wg sync.WaitGroup
	for i, route := range t.routes {
		if route.src != nil && !route.src.isWaiting(ctx) {
			wg.Go(func() { entries[i], rests[i], errs[i] = t.hosts(&pageBuilder{ctx, route.src, &mu, p, t}, route.Map) })
		}
	}
	wg.Wait()
	if t.inRing(ctx) {
		p.Expires = time.Now()
	}
	byTarget, done := map[rewrite.Prefix]entry{}, map[string]bool{}
	all, err := slices.Concat(entries...), errors.Join(errs...)
	if err != nil && all == nil {
		return nil, err
	}
	for _, e := range slices.Backward(all) { // In a diamond, the first upstream's metadata wins.
		byTarget[e.to] = e
	}
	hosts := []jsontext.Value{}
	for _, e := range all {
		if host := e.to.Host(); !done[host] {
			done[host] = true
			hosts = append(hosts, t.hostMatch(byTarget[e.to], byTarget))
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
		p.Warning, p.Expires = err, time.Now()
	}
	return index.json(), nil
}

var patternEscaper = strings.NewReplacer("$", "$$", "*", "$*", "?", "$?")

// hostMatch makes a folder of each placement on a host, unless there is just one that is all of it.
func (t *tree) hostMatch(first entry, byTarget map[rewrite.Prefix]entry) jsontext.Value {
	host := text.Value(first.to.Host())
	if first.whole {
		return first.match.with("host", host).json()
	}
	var paths []jsontext.Value
	done := map[rewrite.Prefix]bool{}
	for _, l := range t.placements(first.to.Host()) {
		metadata := byTarget[l.To].match.get("host-metadata")
		if metadata == nil && t.sources[l.upstream] != nil {
			metadata = denyAll
		}
		if metadata != nil && !done[l.To] {
			pattern := object{{"pattern", text.Value(patternEscaper.Replace(l.To.Path()) + "*")}, {"case-sensitive", text.Value(true)}}
			done[l.To] = true
			paths = append(paths, object{{"path-pattern", pattern.json()}, {"path-metadata", metadata}}.json())
		}
	}
	return object{{"host", host}, {"host-metadata", object{{"metadata", array()}, {"paths", array(paths...)}}.json()}}.json()
}
