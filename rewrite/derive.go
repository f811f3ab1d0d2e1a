package rewrite

import (
	"fmt"
	"slices"
	"strings"
)

// remainder is what a pattern or regex still has to match after some prefix:
// its derivative by that prefix.
type remainder[R any] interface {
	// after reads on through some of a path.
	after(path string) R
	empty() bool
	// escapes reports whether it matches the empty string, or one that starts
	// with none of the units.
	escapes(units []string) bool
	// within reports that other matches all that it does. It may miss a case.
	within(other R) bool
}

// expression gives the remainder of a pattern or regex after a prefix with one host.
type expression[R remainder[R]] interface {
	after(p Prefix) R
	ignoresCase() bool
}

// piece is one part of a rewritten expression: a region's target, then rest.
type piece[R remainder[R]] struct {
	region
	rest R
}

// firstUnit returns the first character of a path. A percent-encoded byte is
// one character, as it is one pchar.
func firstUnit(path string) string {
	if len(path) >= 3 && path[0] == '%' && isHex(path[1]) && isHex(path[2]) {
		return path[:3]
	}
	return path[:1]
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

// derive returns the piece of e in a region with one host, or false if e
// matches nothing there that an inner region does not take.
func derive[R remainder[R]](m *Map, e expression[R], r region) (piece[R], bool) {
	rest := e.after(r.from)
	var holes []string
	for _, inside := range m.inner(r) {
		holes = append(holes, inside.path[len(r.from.path):])
	}
	return piece[R]{r, rest}, avoids(rest, holes)
}

// avoids reports whether rest matches something under none of the paths.
func avoids[R remainder[R]](rest R, paths []string) bool {
	if rest.empty() || slices.Contains(paths, "") {
		return false
	}
	var units []string
	for _, p := range paths {
		units = append(units, firstUnit(p))
	}
	slices.Sort(units)
	units = slices.Compact(units)
	return len(units) == 0 || rest.escapes(units) || slices.ContainsFunc(units, func(unit string) bool {
		var deeper []string
		for _, p := range paths {
			if firstUnit(p) == unit {
				deeper = append(deeper, p[len(unit):])
			}
		}
		return avoids(rest.after(unit), deeper)
	})
}

// confine checks that what is sent for region r matches nothing of another
// region that e itself does not. sent gives its remainder after a target.
//
// Two regions whose URLs really are the same objects downstream are no fault:
// purging one name must purge the object. A claim to many hosts does not count,
// since it takes in the downstream's own names only by accident.
func confine[R remainder[R]](m *Map, e expression[R], r region, sent func(target Prefix) R) error {
	for _, other := range m.regions {
		target, ok := other.to.meetFold(r.to)
		if !ok || other == r || target.ManyHosts() {
			continue
		}
		source := other.source(target)
		hole, shadowed := m.taken(other, source)
		if shadowed && (!e.ignoresCase() || !hasLetter(hole.path[len(other.from.path):])) {
			continue
		}
		_, hollow := m.taken(r, r.source(target))
		if !shadowed && !hollow && !r.to.ManyHosts() && strings.HasPrefix(target.path, r.to.path) {
			continue
		}
		if !sent(target).within(e.after(source)) {
			return inexact(fmt.Sprintf("once rewritten it would also match content under %s, which it does not name", source))
		}
	}
	return nil
}

// sentBy returns the remainder of a piece after a target at or under its own.
func sentBy[R remainder[R]](e expression[R], p piece[R]) func(target Prefix) R {
	return func(target Prefix) (rest R) {
		if e.ignoresCase() || strings.HasPrefix(target.path, p.to.path) {
			rest = p.rest.after(target.path[len(p.to.path):])
		}
		return rest
	}
}

// pieces rewrites e in the regions given, each of which has one host.
func pieces[R remainder[R]](m *Map, e expression[R], regions []region) ([]piece[R], error) {
	var all []piece[R]
	for _, r := range regions {
		p, ok := derive(m, e, r)
		if !ok {
			continue
		}
		if err := confine(m, e, r, sentBy(e, p)); err != nil {
			return nil, err
		}
		all = append(all, p)
	}
	return all, nil
}

func hasLetter(s string) bool {
	return strings.ContainsFunc(lower(s), func(r rune) bool { return 'a' <= r && r <= 'z' })
}

// cut returns the part of a region that lies on one host, if any does.
func (m *Map) cut(r region, host string) (region, bool) {
	if !r.from.ManyHosts() || !r.from.hasHost(host) {
		return r, r.from.host == host
	}
	part := Prefix{host, r.from.path}
	_, shadowed := m.taken(r, part)
	return region{part, part, r.rule}, !shadowed
}
