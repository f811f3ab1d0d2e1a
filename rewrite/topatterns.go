package rewrite

import "slices"

// maxPatterns is how many patterns one regex may become.
const maxPatterns = 1000

var errNoPatterns = inexact("the downstream CDN takes no regexes, and no set of patterns matches exactly what this one does")

// RegexPatterns returns patterns that, with the same flags, match exactly what
// r does. It is for a downstream that takes no regexes.
func (m *Map) RegexPatterns(r *Regex) ([]string, error) {
	w := r.walk(len(m.regions))
	s, err := m.split(w)
	if err != nil {
		return w.done(nil, err)
	}
	g := globber{query: r.query, fold: r.fold}
	for _, p := range s.pieces {
		switch {
		case !p.to.ManyHosts():
			g.add(escaper.Replace(p.to.host+p.to.path), p.rest)
		case p.to == everything && !r.onPath:
			s.whole = true
			err = confine(m, w, p.region, w.after)
		default:
			g.failed = true
		}
	}
	if s.whole {
		g.add("", w.start)
	}
	if g.failed && err == nil {
		err = errNoPatterns
	}
	return w.done(g.out, err)
}

// globber spells out the ways through a regex, as long as each is a pattern.
type globber struct {
	query, fold, failed bool
	steps               int
	head                string
	out                 []string
}

func (g *globber) add(head string, rest search) {
	g.head = "https://" + head
	for _, t := range rest.terms {
		g.spell(nil, t)
	}
}

func (g *globber) spell(done []token, t term) {
	g.steps++
	if g.steps > 100*maxPatterns || len(g.out) > maxPatterns {
		g.failed = true
	}
	then := func(rest term, more ...token) {
		if len(more) > 0 && more[len(more)-1] == star {
			// "*" stops at the "?" of a query, where ".*" goes on.
			g.failed = g.failed || g.query
			if len(more) == 1 && len(done) > 0 && done[len(done)-1] == star {
				more = nil
			}
		}
		g.spell(slices.Concat(done, more), rest)
	}
	switch {
	case g.failed:
	case len(t) == 0:
		then(term{{op: opEnd}}, star)
	case t[0].op == opEnd:
		if nullable(t, false, true) {
			g.out = append(g.out, g.head+spell(done))
		}
	case t[0].op == opAlt:
		for _, b := range t[0].branches {
			then(slices.Concat(b, t[1:]))
		}
	case t[0].op == opSet:
		g.spellSet(t[0].set, func(c token) { then(t[1:], c) })
	case t[0].text == anyText.text:
		then(t[1:], star)
	case t[0].text == ".+":
		then(t[1:], one, star)
		then(t[1:], "/", star)
	case t[0].max < 0:
		g.failed = true
	default:
		n := t[0]
		if n.min == 0 {
			then(t[1:])
		}
		if n.max > 0 {
			then(slices.Concat(n.branches[0], term{repeat(n.branches[0], max(n.min-1, 0), n.max-1)}, t[1:]))
		}
	}
}

// spellSet has no "?" for ".": that matches a "/" too, and only a third of "%20".
func (g *globber) spellSet(set byteSet, each func(token)) {
	if set.has(0x80) && set.has(0xff) {
		g.failed = true
		return
	}
	for c := ' '; c <= 0xff; c++ {
		if set.has(byte(c)) && c != 0x7f && (!g.fold || c < 'A' || c > 'Z') {
			each(token([]byte{byte(c)}))
		}
	}
}
