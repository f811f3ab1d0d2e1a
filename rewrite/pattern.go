package rewrite

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// Pattern is a PatternMatch (RFC 8007, section 5.2.4), ready to use.
type Pattern struct {
	text  string
	query bool
	// start stands at the host.
	start glob
	// scheme is the pattern's own if it spells one out, and otherwise empty.
	scheme string
	// host is set if the pattern spells one out.
	host string
}

// ParsePattern refuses a pattern that is malformed or could match no URL.
func ParsePattern(m cdni.Match) (*Pattern, error) {
	switch {
	case len(m.Expr) > MaxURL:
		return nil, tooLong("pattern", MaxURL)
	case hasControl(m.Expr):
		return nil, inexact("the pattern holds a control character")
	}
	tokens, err := lex(m.Expr)
	if err != nil {
		return nil, err
	}
	p := &Pattern{text: m.Expr, query: !m.IgnoresQuery(), start: skipScheme(tokens, m.IgnoresCase())}
	if p.start.empty() {
		return nil, inexact(`a pattern is matched against whole URLs, so it starts with "https://" or "*"`)
	}
	if scheme, _, ok := cutScheme(m.Expr); ok {
		p.scheme = scheme
	}
	if hasDotSegment(literalText(tokens)) {
		return nil, unsafe(`a pattern with a "." or ".." segment could leave its prefix`)
	}
	return p, p.findHost()
}

// skipScheme reads past either scheme, which CDNs ignore (RFC 8007, section 4.8).
func skipScheme(tokens []token, fold bool) glob {
	g := glob{tokens, fold, []int{0}}
	// In "*://host/", the wildcard is meant for the scheme alone.
	if slash := slices.Index(tokens, "/"); slash > 0 && slash+1 < len(tokens) && tokens[slash-1] == ":" && tokens[slash+1] == "/" {
		scheme := glob{tokens[:slash-1], true, []int{0}}
		if scheme.after("http").ends() || scheme.after("https").ends() {
			g.at = []int{slash + 2}
			return g
		}
	}
	g.at = g.prune(append(g.read("http://", true).at, g.read("https://", true).at...))
	return g
}

// literalText has the wildcards as control characters.
func literalText(tokens []token) string {
	var b strings.Builder
	for _, t := range tokens {
		b.WriteString(string(t))
	}
	return b.String()
}

func (p *Pattern) hostTokens(start int) []token {
	tokens := p.start.tokens[start:]
	if end := slices.IndexFunc(tokens, func(t token) bool { return t == "/" || t == "?" }); end >= 0 {
		return tokens[:end]
	}
	return tokens
}

// findHost gives a host that is spelled out its canonical form, and a path.
func (p *Pattern) findHost() error {
	if len(p.start.at) != 1 {
		return nil
	}
	authority := p.hostTokens(p.start.at[0])
	if slices.ContainsFunc(authority, token.wild) {
		return nil
	}
	var err error
	if p.host, err = canonicalHost(p.scheme, literalText(authority)); err != nil {
		return err
	}
	rest := p.start.tokens[p.start.at[0]+len(authority):]
	tokens, _ := lex(p.host) // A host has no "$".
	if len(rest) == 0 || rest[0] != "/" {
		tokens = append(tokens, "/")
	}
	p.start.tokens, p.start.at = append(tokens, rest...), []int{0}
	return nil
}

var _ expression[glob] = (*Pattern)(nil)

func (p *Pattern) after(prefix Prefix) glob {
	return p.start.read(prefix.host, true).after(prefix.path)
}

func (p *Pattern) ignoresCase() bool { return p.start.fold }

// Matches reports whether the pattern selects u.
func (p *Pattern) Matches(u URL) bool { return p.after(u.subject(p.query)).ends() }

// Forms returns the pattern from the host on, in one form for each way in which
// it can match a scheme. A form has a string for each character or percent-escape,
// and AnyRun or AnyOne for each wildcard. A host that is spelled out is in lower case.
func (p *Pattern) Forms() (forms [][]string) {
	for _, start := range p.start.at {
		var form []string
		for _, t := range p.start.tokens[start:] {
			form = append(form, string(t))
		}
		forms = append(forms, form)
	}
	return forms
}

// The wildcards of Forms. Neither matches "?", and AnyOne does not match "/".
const (
	AnyRun = string(star)
	AnyOne = string(one)
)

// mayName reports whether the pattern could match a host of a "*.suffix" entry.
func (p *Pattern) mayName(entry Prefix) bool {
	suffix := entry.host[1:]
	return slices.ContainsFunc(p.start.at, func(start int) bool {
		host := p.hostTokens(start)
		return slices.Contains(host, star) ||
			len(host) >= len(suffix) && glob{host, true, []int{len(host) - len(suffix)}}.after(suffix).ends()
	})
}

// Pattern returns the patterns to send for p, with the same flags. None means
// that p matches nothing on the map.
func (m *Map) Pattern(p *Pattern) ([]string, error) {
	var out []string
	var regions []region
	asItIs := false
	for _, r := range m.regions {
		switch {
		case p.host != "":
			if cut, ok := m.cut(r, p.host); ok {
				regions = append(regions, cut)
			}
		case !r.from.ManyHosts():
			regions = append(regions, r)
		case !p.mayName(r.from):
		case !slices.Contains(m.owned.entries, everything) || r.from.path != "/":
			return nil, inexact(fmt.Sprintf(`a wildcard in the host cannot be narrowed to %s, `+
				`because "*" also matches "/"; name each host`, r.from))
		default:
			// An upstream that owns everything needs no narrowing.
			if err := confine(m, p, region{everything, everything, -1}, p.after); err != nil {
				return nil, err
			}
			asItIs, out = true, []string{p.text}
		}
	}
	all, err := pieces(m, p, regions)
	if err != nil {
		return nil, err
	}
	for _, piece := range all {
		if asItIs && !piece.moves() {
			continue
		}
		for _, i := range piece.rest.at {
			if text := p.spell(piece.region, piece.rest.tokens[i:]); !slices.Contains(out, text) {
				out = append(out, text)
			}
		}
	}
	return out, nil
}

func (p *Pattern) spell(r region, tail []token) string {
	text := escaper.Replace(r.to.host+r.to.path) + spell(tail)
	if p.scheme == "" {
		return "https://" + text
	}
	if p.host != "" && !r.moves() && lower(text) == lower(spell(p.start.tokens)) {
		return p.text
	}
	return p.scheme + text
}
