package urllist

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// content returns the lines that are neither blank nor a comment.
func content(data string) (all []entry) {
	for i, line := range strings.Split(data, "\n") {
		if text := trim(line); text != "" && !strings.HasPrefix(text, "#") {
			all = append(all, entry{i + 1, text})
		}
	}
	return all
}

// mayBeAddress matches what would be a URL but for its scheme, or a path. Such a
// line is never taken for a heading.
var mayBeAddress = lazy.Regexp(`://|(^|[\s,;"'])(/\S|[\w-]+(\.[\w-]+)*\.[A-Za-z]\w+(/|$))`)

// lines reads a file with a URL on each line. literal takes each as it stands.
func lines(data string, literal bool) (entries, skipped []entry, err error) {
	all := content(data)
	start := max(slices.IndexFunc(all, func(e entry) bool { return mayBeAddress().MatchString(e.text) }), 0)
	skipped, entries = all[:start], all[start:]
	if literal {
		return entries, skipped, nil
	}
	rows := len(entries) > 1
	for i, e := range entries {
		text, quoted := unquoted(e.text)
		entries[i].text = text
		if quoted || !isURL(text) {
			rows = false
			continue
		}
		if doubt := doubtOf(text); doubt != "" {
			return nil, nil, problem{e.line, fmt.Sprintf("%.100q %s. If it is one URL, put it in quotes or give --lines; if this is a table, give --column", text, doubt)}
		}
		rows = rows && lastField().MatchString(text)
	}
	if rows {
		return nil, nil, problem{entries[0].line, "every line ends in what may be a further column. If so, give --column 1; if each is one URL, give --lines"}
	}
	return entries, skipped, nil
}

var (
	comment   = lazy.Regexp(`\s+#(\s.*)?$`)
	secondURL = lazy.Regexp(`(?i)[,;|]https?://`)
	lastField = lazy.Regexp(`[,;|][^/]*$`)
)

// unquoted removes a comment at the end, and quotes as any editor makes them.
func unquoted(line string) (text string, quoted bool) {
	line = comment().ReplaceAllString(line, "")
	for _, pair := range [...][2]string{{`"`, `"`}, {"'", "'"}, {"<", ">"}, {"“", "”"}, {"‘", "’"}, {"`", "`"}} {
		if rest, opens := strings.CutPrefix(line, pair[0]); opens {
			if inner, closes := strings.CutSuffix(strings.TrimRight(rest, ",;"), pair[1]); closes && !strings.Contains(inner, pair[1]) {
				return trim(inner), true
			}
		}
	}
	return line, false
}

func doubtOf(url string) string {
	switch {
	case strings.Contains(url, " "):
		return "has a space in it"
	case secondURL().MatchString(url):
		return "may be two URLs"
	case strings.ContainsAny(url[len(url)-1:], ",;"):
		return "ends in a separator"
	}
	return ""
}
