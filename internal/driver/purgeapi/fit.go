package purgeapi

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// everything stands in a plan for all that a CDN holds. As a real pattern it
// could match no URL, so it is harmless if the downstream changes its kind.
const everything = "everything"

var breadths = map[Kind]rewrite.Breadth{AnyQuery: rewrite.ByPath, Prefix: rewrite.ByPrefix, Everything: rewrite.Everything}

// Fit implements rewrite.Fitter.
func (d *Driver) Fit(action cdni.Action, one cdni.Spec, own rewrite.Scope) (rewrite.Fit, error) {
	t, inexact, err := d.targetOf(action, one, own)
	if err != nil {
		return rewrite.Fit{}, err
	}
	var fit rewrite.Fit
	group, names, unnamed := d.names(t)
	if inexact == "" && unnamed != nil {
		inexact = unnamed.Error()
	}
	if inexact == onlyOneCase { // That advice is given only if it would help.
		sensitive := one
		sensitive.Match.CaseSensitive = new(true)
		otherwise, _ := d.Fit(action, sensitive, own) // With an error, it has no cause.
		inexact = cmp.Or(otherwise.Cause, inexact)
	}
	if inexact != "" {
		var found bool
		t, found = d.narrowest(t, func(Target) bool { return true })
		if !found {
			return fit, driver.Cannot("%s", inexact)
		}
		fit = widenedTo(t, inexact)
		group, names, _ = d.names(t) // narrowest has tried that.
	}
	if inexact != "" || one.Type == cdni.Pattern {
		fit.Instead = specOf(one.Subject, t)
	}
	if one.Type == cdni.Pattern && t.Kind != URL && one.Match.IgnoresCase() && d.config.facts.IgnoresCase {
		fit.Instead.Match.CaseSensitive = nil // The other cases are asked for, and so are no widening.
	}
	if t.Kind == Everything && len(names[0]) == 1 { // One request serves any number of these.
		fit.Load = math.SmallestNonzeroFloat64
		return fit, nil
	}
	values := slices.Concat(names...)
	fit.Load = float64(len(values)) / float64(d.most(group))
	if d.config.Limits.Bytes > 0 {
		fit.Load = max(fit.Load, float64(size(values))/float64(d.config.Limits.Bytes-bodyOverhead))
	}
	return fit, nil
}

// narrowest returns the first target that includes t, that the API can name, and that works.
func (d *Driver) narrowest(t Target, works func(Target) bool) (_ Target, found bool) {
	for _, t := range wider(t) {
		if group, _, err := d.names(t); err == nil && !group.Conditional && works(t) {
			return t, true
		}
	}
	return t, false
}

func widenedTo(t Target, cause string) rewrite.Fit {
	fit := rewrite.Fit{Breadth: breadths[t.Kind], Cause: cause}
	if t.Kind != Everything {
		fit.Prefix = "https://" + t.Host + t.Rest
	}
	return fit
}

// names returns the API's values for each spelling of a target. The first is a
// browser's, and the error is about that one: no viewer can have had an object cached
// under a spelling that the CDN has no name for.
func (d *Driver) names(t Target) (group Group, names [][]string, err error) {
	spellings := []string{t.Rest}
	if t.Kind == Prefetch {
		spellings[0] = driver.AsRequested(t.Rest)
	} else if t.Kind != Tag {
		spellings = driver.Spellings(t.Rest)
	}
	for i, rest := range spellings {
		if t.Kind != Tag && rest != text.Escape(rest, `"<>`) { // No browser sends these, and no API takes them.
			continue
		}
		g, values, err := d.name(Target{Kind: t.Kind, Host: t.Host, Rest: rest})
		switch {
		case i == 0 && err != nil:
			return g, nil, err
		case err == nil && !slices.ContainsFunc(names, func(other []string) bool { return slices.Equal(other, values) }):
			group, names = g, append(names, values)
		}
	}
	return group, names, nil
}

// name is the API's, and also refuses what no request has room for.
func (d *Driver) name(t Target) (Group, []string, error) {
	group, values, err := d.api.Name(t)
	if limit := int(d.config.Limits.Bytes); err == nil && limit > 0 && slices.ContainsFunc(values, func(v string) bool { return bodyOverhead+size([]string{v}) > limit }) {
		err = driver.Cannot("it is longer than a request to the downstream CDN may be")
	}
	return group, values, err
}

// targetOf returns what an item selects. If that is no Target, it says why, and
// returns one that includes it.
func (d *Driver) targetOf(action cdni.Action, one cdni.Spec, own rewrite.Scope) (t Target, inexact string, err error) {
	switch prefetch := action == cdni.Preposition && d.config.facts.Prefetches && one.Type == cdni.URLs; {
	case action != cdni.Purge && action != cdni.Invalidate && !prefetch || one.Subject != cdni.Content:
		return t, "", driver.Cannot("the downstream CDN can only purge content")
	case prefetch:
		t.Kind = Prefetch
		t.Host, t.Rest, err = driver.Split(one.Values[0])
		return t, "", err
	case one.Type == cdni.CCIDs:
		return Target{Kind: Tag, Rest: one.Values[0]}, "", nil
	case one.Type == cdni.URLs:
		t.Host, t.Rest, err = driver.Split(one.Values[0])
		return t, "", err
	case one.Type != cdni.Pattern:
		return t, "", errors.New("the downstream CDN does not support " + string(one.Type))
	case one.Match.Expr == everything:
		return Target{Kind: Everything}, "", nil
	}
	p, err := rewrite.ParsePattern(one.Match)
	if err != nil {
		return t, "", err
	}
	fold := one.Match.IgnoresCase() && !d.config.AssumeCase && !d.config.facts.IgnoresCase
	t, inexact = outline(p.Forms(), !one.Match.IgnoresQuery(), fold, own)
	t.AnyCase = one.Match.IgnoresCase()
	return t, inexact, nil
}

const (
	onlyPrefixes = "the downstream CDN takes a wildcard only at the end of a URL"
	onlyOneCase  = `the pattern ignores case, and the downstream CDN does not (send it with "case-sensitive": true, ` +
		`as tcdn purge does with --prefix or --case-sensitive, or have its operator set assume-case)`
)

func outline(forms [][]string, query, fold bool, own rewrite.Scope) (t Target, inexact string) {
	form := forms[0]
	wild := slices.IndexFunc(form, func(unit string) bool { return unit == rewrite.AnyRun || unit == rewrite.AnyOne || unit == "#" })
	if wild < 0 {
		wild = len(form)
	}
	tail := strings.Join(form[wild:], "")
	host, rest, named := strings.Cut(strings.Join(form[:wild], ""), "/")
	switch {
	case len(forms) == 1 && wild == 0 && tail == rewrite.AnyRun && !query:
		return Target{Kind: Everything}, ""
	case len(forms) > 1 || !named:
		return Target{Kind: Everything}, onlyPrefixes
	}
	t = Target{Kind: Prefix, Host: host, Rest: "/" + rest}
	// The folder that the sender owns is its own in one case only.
	base := ownFolder(t, own)
	if i := strings.IndexFunc(t.Rest[base:], isLetter); fold && i >= 0 {
		t.Rest = t.Rest[:base+i]
		return t, onlyOneCase
	}
	switch hasQuery := strings.Contains(rest, "?"); {
	case tail == "" && query:
		t.Kind = URL
	case hasQuery || query: // A wildcard does not match "?", and a vendor's prefix does.
		inexact = "the downstream CDN cannot match a pattern against the query"
	case tail == "":
		t.Kind = AnyQuery
	case tail != rewrite.AnyRun:
		inexact = onlyPrefixes
	}
	return t, inexact
}

func isLetter(r rune) bool { return 'a' <= r|0x20 && r|0x20 <= 'z' }

// ownFolder returns how much of a target's Rest is the path of an entry of own.
func ownFolder(t Target, own rewrite.Scope) int {
	u, err := rewrite.ParseURL("https://" + t.Host + t.Rest)
	for i := 0; err == nil && i < len(own); i++ {
		if _, path, _ := strings.Cut(own[i].String(), "/"); own[i : i+1].Has(u) {
			return 1 + len(path)
		}
	}
	return 0
}

// maxWidened is a length of path that every vendor takes.
const maxWidened = 1000

var plainPath = lazy.Regexp(`^(?:[A-Za-z0-9/._-]|%[0-9A-Fa-f]{2})+`)

// wider returns the targets that include one, the narrowest first.
func wider(t Target) (all []Target) {
	switch {
	case t.Kind == Prefetch, t.Kind == Tag && t.Rest == "":
		return nil
	case t.Kind == Tag: // Any object may have it.
		return []Target{{Kind: Everything}}
	}
	if path, _, hasQuery := strings.Cut(t.Rest, "?"); hasQuery {
		all = append(all, Target{Kind: AnyQuery, Host: t.Host, Rest: path})
	}
	// It stops short of a query, a broken escape, and any character that a vendor may dislike.
	path := plainPath().FindString(t.Rest[:min(len(t.Rest), maxWidened)])
	for ; path != ""; path = path[:strings.LastIndex(path[:len(path)-1], "/")+1] {
		all = append(all, Target{Kind: Prefix, Host: t.Host, Rest: path})
	}
	return append(all, Target{Kind: Everything})
}

var patternEscaper = strings.NewReplacer("$", "$$", "*", "$*", "?", "$?")

// specOf is the inverse of targetOf.
func specOf(subject cdni.Subject, t Target) *cdni.Spec {
	s := &cdni.Spec{Subject: subject, Type: cdni.Pattern, Match: cdni.Match{Expr: "https://" + t.Host + patternEscaper.Replace(t.Rest), CaseSensitive: new(true)}}
	switch t.Kind {
	case URL:
		s.Type, s.Match, s.Values = cdni.URLs, cdni.Match{}, []string{"https://" + t.Host + t.Rest}
	case Prefix:
		s.Match.Expr += "*"
	case Everything:
		s.Match.Expr = everything
	}
	return s
}
