// Package pcre writes patterns and regexes for the caches that test them with PCRE.
//
// Each expression is for a list of an object's names, with a space between them. A name is a host in lower case
// and a target as some client has spelled it. An expression has no space or quote, so it is one word of an order.
package pcre

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// Varnish panics, and loses its whole cache, if a ban's regex passes PCRE's limit
// of ten million steps on any object. So no regex goes in its sender's words: each
// is written anew, in a form whose cost on the longest URL, of 32 KiB, is known.
const (
	// maxSteps is for each byte of a URL.
	maxSteps = 200
	// maxLength is what a header has room for.
	maxLength = 7000
)

var errCostly = driver.Cannot("it would be too slow for a cache to test on every object; use fewer wildcards, repeats or alternatives, and start a regex with ^")

const nameStart = `(?:^|\x20)`

// nameEnd matches at the end of what a pattern or a regex is tested on.
func nameEnd(m cdni.Match) string {
	if m.IgnoresQuery() {
		return `(?![^?\x20])`
	}
	return `(?![^\x20])`
}

// Of returns the expression for a pattern or a regex.
func Of(item cdni.Spec) (expr string, err error) {
	if item.Type == cdni.Pattern {
		expr, err = ofPattern(item.Match)
	} else {
		expr, err = ofRegex(item.Match)
	}
	if item.Match.IgnoresCase() {
		expr = "(?i)" + expr
	}
	if err == nil && len(expr) > maxLength {
		err = driver.Cannot("it is too long for a cache")
	}
	return expr, err
}

// Under returns the expression for all that is under a prefix.
func Under(p rewrite.Prefix) string {
	expr := nameStart + literal(p.Host())
	if p.ManyHosts() {
		expr = nameStart + `[^/\x20]*` + literal(p.Host()[1:])
	}
	for path := p.Path(); path != ""; {
		unit := path[:1]
		if _, isEscape := driver.Unescape(path); isEscape {
			unit = path[:3]
		}
		one, _ := spelled(unit)
		expr, path = expr+one, path[len(unit):]
	}
	return expr
}

// AnyOf returns an expression that matches each of some texts.
func AnyOf(texts []string) string {
	all := make([]string, len(texts))
	for i, text := range texts {
		all[i] = literal(text)
	}
	return "(?:" + strings.Join(all, "|") + ")"
}

var plainStart = lazy.Regexp(`^\^?(?i:http(?:s\??)?)://([\w.:-]+)(?:(/(?:[\w.~-]*/)*)([*+?{]?)|\()`)

// StartOf returns the host that a pattern or a regex spells out, if it does, and the plain folders that all its matches start with.
func StartOf(item cdni.Spec) (host, folder string) {
	found := plainStart().FindStringSubmatch(strings.ReplaceAll(item.Match.Expr, `\`, ""))
	if found == nil {
		return "", "/"
	}
	folder = cmp.Or(found[2], "/")
	if item.Type == cdni.Regex && (found[3] != "" || strings.Contains(folder, ".")) {
		folder = "/" // Its last slash may be left out, or a dot may stand for any character.
	}
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(found[1]), ":443"), ":80"), folder
}

func literal(s string) string {
	var b strings.Builder
	for _, c := range []byte(s) {
		if c == '/' || c < unicode.MaxASCII && (unicode.IsLetter(rune(c)) || unicode.IsDigit(rune(c))) {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, `\x%02x`, c)
		}
	}
	return b.String()
}

const (
	escape = `%[0-9A-Fa-f]{2}`
	anyOne = `(?>` + escape + `|[^?/\x20])`
	anyRun = `(?>` + escape + `|[^?\x20])*?`
)

// spelled matches a character of a URL's path or query, or an escape, in each of its spellings.
func spelled(unit string) (expr string, branches int) {
	c, wasEscaped := driver.Unescape(unit)
	if !wasEscaped {
		c = unit[0]
	}
	switch raw, escaped := driver.Forms(c, wasEscaped); {
	case raw && escaped:
		return "(?:" + literal(string([]byte{c})) + "|" + escapeOf(c) + ")", 2
	case escaped:
		return escapeOf(c), 0
	}
	return literal(unit), 0
}

// escapeOf matches an escape with its hex digits in either case.
func escapeOf(c byte) string {
	expr := "%"
	for _, digit := range fmt.Sprintf("%02X", c) {
		if digit >= 'A' {
			expr += "[" + string(digit) + string(unicode.ToLower(digit)) + "]"
		} else {
			expr += string(digit)
		}
	}
	return expr
}

func ofPattern(m cdni.Match) (string, error) {
	p, err := rewrite.ParsePattern(m)
	if err != nil {
		return "", err
	}
	var forms []string
	steps := 0
	for _, form := range p.Forms() {
		form, err = lowerHost(form, m.IgnoresCase())
		if err != nil {
			return "", err
		}
		// What follows a wildcard is taken where it first fits, and never given back.
		expr := "(?>"
		for i, unit := range form {
			switch {
			case unit == rewrite.AnyRun && i == len(form)-1:
				expr += `[^?\x20]*+`
			case unit == rewrite.AnyRun:
				expr, steps = expr+")(?>"+anyRun, steps+4
			case unit == rewrite.AnyOne:
				expr, steps = expr+anyOne, steps+4
			case unit == "?" && m.IgnoresQuery():
				expr += "(?!)"
			case unit == "%":
				expr, steps = expr+`(?!`+escape+`)%`, steps+4
			default:
				one, branches := spelled(unit)
				// Only what follows a wildcard is tried at every place in a URL.
				expr += one
				if slices.Contains(form[:i], rewrite.AnyRun) {
					steps += branches
				}
			}
		}
		forms = append(forms, expr+nameEnd(m)+")")
	}
	if steps > maxSteps {
		return "", errCostly
	}
	return nameStart + "(?:" + strings.Join(forms, "|") + ")", nil
}

// lowerHost makes a pattern fit hosts, which are stored in lower case.
func lowerHost(form []string, fold bool) ([]string, error) {
	path := slices.Index(form, "/")
	if path < 0 { // What follows the last wildcard must be in the path.
		for path = len(form); path > 0 && form[path-1] != rewrite.AnyRun; {
			path--
		}
	}
	for i, unit := range form[:path] {
		if lower := strings.ToLower(unit); len(unit) == 1 && unit[0] < unicode.MaxASCII && lower != unit {
			if !fold && slices.Contains(form[:i], rewrite.AnyRun) {
				return nil, driver.Cannot("a capital letter after a wildcard may be in the host, where case does not count, or in the path; name the host")
			}
			form[i] = lower
		}
	}
	return form, nil
}
