package rewrite

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
)

// MaxRegex is the length in bytes of the longest regex.
const MaxRegex = 4 << 10

// Regex is a RegexMatch, ready to use. It is a search in the whole URL, under
// either scheme; one that starts with "^/" or "^\/" is about the path.
type Regex struct {
	text                string
	fold, query, onPath bool
	term                term
}

// portable matches a regex that POSIX and PCRE parse alike. Any other is never
// passed on in its own words: what is one class to the check here, such as
// [\]|.|], would be a branch that matches every tenant's URLs downstream.
var portable = lazy.Regexp(`^(?:(?:` +
	`[^\\\[{(*+?]|\\[dwsDWS!-&(-/:;=?@\[-_{-~]|\[\^?[^\\\[\]^][^\\\[\]]*\]` + // a character, an escape or a class
	`)(?:[*+?]|\{(?:0|[1-9]\d*)(?:,(?:0|[1-9]\d*)?)?\})?|\()*$`) // with at most one repeat, or an opening parenthesis

// ParseRegex refuses a regex that cannot be read, or cannot be rewritten.
func ParseRegex(m cdni.Match) (*Regex, error) {
	switch {
	case len(m.Expr) > MaxRegex:
		return nil, tooLong("regex", MaxRegex)
	case hasControl(m.Expr):
		return nil, inexact("the regex holds a control character")
	}
	r := &Regex{text: m.Expr, fold: m.IgnoresCase(), query: !m.IgnoresQuery()}
	r.onPath = strings.HasPrefix(m.Expr, "^/") || strings.HasPrefix(m.Expr, `^\/`)
	var err error
	if r.term, err = parseTerm(m.Expr, r.fold); err != nil {
		return nil, err
	}
	if !portable().MatchString(m.Expr) {
		r.text = cmp.Or(r.term.String(), anyText.text)
	}
	if w := r.walk(0); w.start.empty() && *w.start.work >= 0 {
		return nil, inexact(`the regex can match no URL; start it with "^https?://", or with "^/" for a path`)
	}
	return r, nil
}

// walk is a Regex with a budget of work.
type walk struct {
	*Regex
	// start stands at the host or, for a regex on the path, after the first "/".
	start search
}

var _ expression[search] = walk{}

// walk takes the number of prefixes to be tried. The budget stops a regex
// whose derivatives multiply, and is far above what real ones need.
func (r *Regex) walk(prefixes int) walk {
	s := search{[]term{append(term{anyText}, r.term...)}, new(60_000 + 2000*prefixes)}
	if r.onPath {
		return walk{r, s.step(true, '/')}
	}
	s = s.step(true, 'h', 'H').afterFold("ttp")
	plain, secure := s.afterFold(":/"), s.afterFold("s:/")
	return walk{r, search{append(plain.terms, secure.terms...), s.work}.step(false, '/')}
}

func (w walk) after(p Prefix) search {
	if w.onPath {
		return w.start.after(p.path[1:])
	}
	return w.start.afterFold(p.host).after(p.path)
}

func (w walk) ignoresCase() bool { return w.fold }

// done voids a result if the work ran out.
func (w walk) done(out []string, err error) ([]string, error) {
	if *w.start.work < 0 {
		return nil, &Error{cdni.EReject, "the regex is too complex to rewrite"}
	}
	if err != nil {
		return nil, err
	}
	var distinct []string
	for _, text := range out {
		if !slices.Contains(distinct, text) {
			distinct = append(distinct, text)
		}
	}
	return distinct, nil
}

// Matches reports whether the regex selects u.
func (r *Regex) Matches(u URL) bool { return r.walk(len(u.rest)).after(u.subject(r.query)).ends() }

// split is a regex rewritten region by region.
type split struct {
	pieces []piece[search]
	// whole is set if the regex must also go as it is, for hosts that it picks
	// out itself from a region with many.
	whole bool
}

func (m *Map) split(w walk) (s split, err error) {
	var regions []region
	for _, r := range m.regions {
		if !r.from.ManyHosts() {
			regions = append(regions, r)
			continue
		}
		if rest, same := w.sameOnEveryHost(r.from); same {
			if !rest.empty() {
				s.pieces = append(s.pieces, piece[search]{r, rest})
				err = confine(m, w, r, sentBy(w, piece[search]{r, rest}))
			}
		} else if hosts, few := w.hosts(); few {
			for _, host := range hosts {
				if cut, ok := m.cut(r, host); ok {
					regions = append(regions, cut)
				}
			}
		} else if w.staysIn(m.owned.entries) {
			s.whole = true
			err = confine(m, w, region{everything, everything, -1}, w.after)
		} else {
			err = inexact(fmt.Sprintf("the regex cannot be narrowed to %s; anchor it with ^, and escape the dots in its host", r.from))
		}
		if err != nil {
			return s, err
		}
	}
	exact, err := pieces(m, w, regions)
	s.pieces = append(exact, s.pieces...)
	return s, err
}

// Regex returns the regexes to send for r, with the same flags, to a downstream
// that searches whole URLs. None means that r matches nothing on the map.
func (m *Map) Regex(r *Regex) ([]string, error) {
	w := r.walk(len(m.regions))
	s, err := m.split(w)
	if err != nil {
		return w.done(nil, err)
	}
	var domain Scope
	for _, region := range m.regions {
		domain = append(domain, region.from)
	}
	moves := slices.ContainsFunc(s.pieces, func(p piece[search]) bool { return p.moves() })
	if !s.whole && !moves && len(s.pieces) > 0 && !r.onPath && w.staysIn(domain) {
		s.whole = confine(m, w, region{everything, everything, -1}, w.after) == nil
	}
	var out []string
	if s.whole {
		out = append(out, r.text)
	}
	for _, p := range s.pieces {
		host := quoteRegex(p.to.host)
		if p.to.ManyHosts() {
			host = "[^/]+" + quoteRegex(p.to.host[1:])
		}
		if p.moves() || !s.whole {
			out = append(out, "^https?://"+host+quoteRegex(p.to.path)+r.spell(p.rest))
		}
	}
	return w.done(out, nil)
}

// spell writes a remainder in the regex's own words, if it is a tail of them.
func (r *Regex) spell(rest search) string {
	text := rest.String()
	if len(rest.terms) > 1 || text == "" {
		return text
	}
	const mostTries = 256
	for i := range min(len(r.text), mostTries) {
		// The "@" in front shows up a tail that would bind to what precedes it.
		if t, err := parseTerm("@"+r.text[i:], r.fold); err == nil && t.String() == "@"+text {
			return r.text[i:]
		}
	}
	return text
}

// PathRegex is Regex for a downstream that searches paths, on every host that
// it has. neighbours are the maps of the other upstreams to that downstream.
func (m *Map) PathRegex(r *Regex, neighbours []*Map) ([]string, error) {
	w := r.walk(len(m.regions))
	s, err := m.split(w)
	if err == nil && s.whole {
		err = errHostNeeded
	}
	var out []string
	for _, p := range s.pieces {
		if err == nil && !m.pathConfines(w, p, neighbours) {
			err = errHostNeeded
		}
		if r.onPath && p.to.path == "/" && p.from.path == "/" {
			out = append(out, r.text)
		} else {
			out = append(out, "^"+quoteRegex(p.to.path)+r.spell(p.rest))
		}
	}
	return w.done(out, err)
}

var errHostNeeded = inexact("the downstream CDN matches regexes against the path alone, so this one would also match content on its other hosts")

// pathConfines reports whether a piece, with its host left out, matches nothing
// more on the downstream's other hosts than the regex does.
func (m *Map) pathConfines(w walk, p piece[search], neighbours []*Map) bool {
	sent := sentBy(w, p)
	reach := func(other region) (Prefix, search) {
		target, ok := other.to.meetFold(p.to.OnEveryHost())
		if !ok {
			return target, search{}
		}
		return target, sent(target)
	}
	for _, other := range m.regions {
		target, rest := reach(other)
		if rest.empty() || other.to.host == p.to.host {
			continue
		}
		allowed, same := w.sameOnEveryHost(other.source(target))
		if !same || !rest.within(allowed) {
			return false
		}
	}
	for _, n := range neighbours {
		for _, other := range n.regions {
			if target, rest := reach(other); !rest.empty() && !m.owned.Covers(Scope{other.source(target)}) {
				return false
			}
		}
	}
	return true
}
