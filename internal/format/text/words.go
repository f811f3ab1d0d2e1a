package text

import (
	"strconv"
	"strings"
	"time"
	"unicode"
)

// And lists words as a sentence would: "a, b and c".
func And(words []string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	return strings.Join(words[:len(words)-1], ", ") + " and " + words[len(words)-1]
}

// Count is like "1 URL" or "2 URLs".
func Count(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return strconv.Itoa(n) + " " + noun + "s"
}

// Brief rounds a length of time to what a person cares about.
func Brief(d time.Duration) string {
	switch {
	case d < time.Second:
		return d.Round(time.Millisecond).String()
	case d < time.Minute:
		return d.Round(100 * time.Millisecond).String()
	}
	return d.Round(time.Second).String()
}

// Printable makes a peer's words safe to show on a terminal, on one line. What
// could move the cursor or reorder the line is written as an escape.
func Printable(s string) string {
	var b strings.Builder
	for _, r := range s {
		if unicode.IsGraphic(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return b.String()
}

// Few lists words with commas. Of a long list, it gives the first and counts the rest.
func Few(words []string) string {
	const long, shown = 40, 10
	if len(words) > long {
		return strings.Join(words[:shown], ", ") + " and " + Count(len(words)-shown, "other")
	}
	return strings.Join(words, ", ")
}

// Chain shows the hops of a path in order, as "a > b > c".
func Chain[T ~string](hops []T) string {
	names := make([]string, len(hops))
	for i, hop := range hops {
		names[i] = string(hop)
	}
	return strings.Join(names, " > ")
}
