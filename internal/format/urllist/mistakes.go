package urllist

import (
	"fmt"
	"regexp/syntax"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
)

// A selection that matches nothing is carried out without an error. So where a person
// writes one, the forms that plainly cannot match what was meant are refused.

// Wording is what the place where a selection was written calls the ways to mend it.
type Wording struct {
	// Prefix selects a folder, Pattern takes wildcards, and Literal says that all is meant as it is written.
	Prefix, Pattern, Literal string
}

var (
	// wildcard finds a "*" that is not in the middle of a word.
	wildcard = lazy.Regexp(`[^\pL\pN]\*|\*($|[^\pL\pN])`)
	// several finds a blank at the end, or a second URL that is not in a query.
	several = lazy.Regexp(`\s$|\shttps?://|^[^?]*[,;]https?://`)
)

// LooksWild reports whether a "*" in a URL seems to be meant as a wildcard.
func LooksWild(url string) bool { return strings.Contains(url, "*") && wildcard().MatchString(url) }

// LooksSeveral reports whether what is given for one URL seems to be more.
func LooksSeveral(url string) bool {
	return strings.ContainsAny(url, " \t,;") && several().MatchString(url)
}

// CheckURL is for a URL or a prefix, in which a "*" is only a character.
func (w Wording) CheckURL(url string) error {
	if LooksSeveral(url) {
		return fmt.Errorf("%.200q ends in a blank, or is several URLs in one; give each by itself, or %s if that is its name", url, w.Literal)
	}
	if !LooksWild(url) {
		return nil
	}
	instead := w.Pattern
	if start := strings.TrimSuffix(strings.TrimSuffix(url, "*"), "."); !strings.Contains(start, "*") {
		instead = fmt.Sprintf("%s %.200q", w.Prefix, start)
	}
	return fmt.Errorf(`the "*" in %.200q is only a character, so it would match nothing else; use %s, or %s if that is its name`, url, instead, w.Literal)
}

// CheckTag is for one tag.
func (w Wording) CheckTag(tag string) error {
	if strings.ContainsAny(tag, "*, ") {
		return fmt.Errorf("the tag %.200q is one name, and not a list or a wildcard; give each tag by itself, or %s if that is its name", tag, w.Literal)
	}
	return nil
}

var (
	// queryInPattern finds a bare "?" that was meant to start a query, and parameter what only a query has.
	queryInPattern = lazy.Regexp(`(^|[^$?])\?([\w.%*\[\]-]*=|\*$)`)
	parameter      = lazy.Regexp(`\$\?|[*&][\w.%-]+=[^/]*$`)
	// queryInRegex finds a bare "?" between a path and a parameter.
	queryInRegex = lazy.Regexp(`[\w/]\?[\w-]+=`)
	// shellInPattern finds a shell's braces or brackets.
	shellInPattern = lazy.Regexp(`\{[^}]*,[^}]*\}|\[[^\]]*\w-\w[^\]]*\]`)
	// bareParameter finds a regex that is only a parameter.
	bareParameter = lazy.Regexp(`^&?[\w-]+=[^/]*$`)
	globInRegex   = lazy.Regexp(`/\*\\?\.\w+\$?$`)
)

// CheckMatch is for a pattern or a regex of the command line.
func (w Wording) CheckMatch(kind cdni.SpecType, m cdni.Match) error {
	var mistake string
	switch isPattern := kind == cdni.Pattern; {
	case isPattern && queryInPattern().MatchString(m.Expr):
		mistake = `has a "?", which stands for one character of the path; for the start of a query write "$?", and give --match-query`
	case isPattern && (strings.Contains(m.Expr, "/.*") || strings.Contains(m.Expr, `\.`)):
		mistake = `looks like a regex; in a pattern "*" alone stands for anything, and a dot is a dot. Write it so, or give it as --regex`
	case isPattern && shellInPattern().MatchString(m.Expr):
		mistake = "has braces or brackets, which in a pattern are only characters; give a pattern for each choice, or a --regex"
	case isPattern && !strings.Contains(m.Expr, "$?") && (!m.IgnoresQuery() || parameter().MatchString(m.Expr)):
		mistake = `matches no URL that has a query, since "*" stops at a "?"; write "$?" where the query starts, as in "/*$?*id=1", and give --match-query`
	case !isPattern && queryInRegex().MatchString(m.Expr):
		mistake = `has a "?", which makes the character before it optional; for the start of a query write "\?", and give --match-query`
	case !isPattern && globInRegex().MatchString(m.Expr):
		mistake = `has "/*", which stands for any number of slashes; write "/.*", or give it as --pattern`
	case m.IgnoresQuery() && (isPattern && parameter().MatchString(m.Expr) || !isPattern && (namesQuery(m.Expr) || bareParameter().MatchString(m.Expr))):
		mistake = "names a query, and is matched against URLs without theirs; give --match-query"
	default:
		return nil
	}
	return fmt.Errorf("%.200q %s. If it is meant as it stands, give %s", m.Expr, mistake, w.Literal)
}

func namesQuery(expr string) bool {
	re, err := syntax.Parse(expr, syntax.Perl)
	return err == nil && needsQuery(re) // The server says what is wrong with one that cannot be read.
}

// needsQuery reports whether a regex, or one of its alternatives, matches only what has a query. An optional query, as in "(\?.*)?$" or "(\?|$)", does no harm.
func needsQuery(re *syntax.Regexp) bool {
	switch re.Op {
	case syntax.OpLiteral:
		return slices.Contains(re.Rune, '?')
	case syntax.OpCharClass:
		return slices.Equal(re.Rune, []rune("&&??"))
	case syntax.OpRepeat:
		return re.Min > 0 && needsQuery(re.Sub[0])
	case syntax.OpAlternate:
		isEnd := func(branch *syntax.Regexp) bool {
			return branch.Op == syntax.OpEndText || branch.Op == syntax.OpEmptyMatch
		}
		return slices.ContainsFunc(re.Sub, needsQuery) && !slices.ContainsFunc(re.Sub, isEnd)
	case syntax.OpConcat, syntax.OpCapture, syntax.OpPlus:
		return slices.ContainsFunc(re.Sub, needsQuery)
	}
	return false
}
