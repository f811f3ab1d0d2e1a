package varnish

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/rewrite"
)

// Varnish panics, and loses its whole cache, if a ban's regex passes PCRE's limit
// of ten million steps on any object. So no regex goes in its sender's words: each
// is written anew, in a form whose cost on the longest URL, of 32 KiB, is known.
const (
	// maxSteps is for each byte of a URL.
	maxSteps = 200
	// maxBan is what a header has room for.
	maxBan = 7000
)

var errCostly = driver.Cannot("it would be too slow for Varnish to test on every object; use fewer wildcards, repeats or alternatives, and start a regex with ^")

// ban returns a PCRE for a host and what follows it. It has no space or quote, so
// it is one word of a ban.
func ban(item cdni.Spec) (expr string, err error) {
	switch item.Type {
	case cdni.Pattern:
		expr, err = patternBan(item.Match)
	case cdni.Regex:
		expr, err = regexBan(item.Match)
	default:
		err = driver.Cannot("Varnish does not support %s", item.Type)
	}
	if item.Match.IgnoresCase() {
		expr = "(?i)" + expr
	}
	if err == nil && len(expr) > maxBan {
		err = driver.Cannot("it is too long for a ban")
	}
	return expr, err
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
	anyOne = `(?>` + escape + `|[^?/])`
	anyRun = `(?>` + escape + `|[^?])*?`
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

func patternBan(m cdni.Match) (string, error) {
	p, err := rewrite.ParsePattern(m)
	if err != nil {
		return "", err
	}
	var forms []string
	steps := 0
	for _, form := range p.Forms() {
		if form, err = lowerHost(form, m.IgnoresCase()); err != nil {
			return "", err
		}
		// What follows a wildcard is taken where it first fits, and never given back.
		expr := "(?>"
		for i, unit := range form {
			switch {
			case unit == rewrite.AnyRun && i == len(form)-1:
				expr += `[^?]*+`
			case unit == rewrite.AnyRun:
				expr, steps = expr+")(?>"+anyRun, steps+4
			case unit == rewrite.AnyOne:
				expr, steps = expr+anyOne, steps+4
			case unit == "%":
				expr, steps = expr+`(?!`+escape+`)%`, steps+4
			default:
				one, branches := spelled(unit)
				// Only what follows a wildcard is tried at every place in a URL.
				if expr += one; slices.Contains(form[:i], rewrite.AnyRun) {
					steps += branches
				}
			}
		}
		forms = append(forms, expr+"$)")
	}
	if steps > maxSteps {
		return "", errCostly
	}
	return "^(?:" + strings.Join(forms, "|") + ")", nil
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
