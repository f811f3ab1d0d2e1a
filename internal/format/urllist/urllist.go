// Package urllist reads a list of URLs as people really save one: a line each, a
// spreadsheet's export, JSON or a sitemap, any of them perhaps compressed. A URL that is misread is purged
// nowhere and reported complete, so what can be read in two ways is an error.
package urllist

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// Options settle what a file leaves open.
type Options struct {
	// Lines takes each line for one URL, whatever is in it.
	Lines bool
	// Column is the heading or the number, from 1, of the column with the URLs. In JSON, it is the name of the member.
	Column string
	// Also, if it is set, checks each URL further.
	Also func(url string) error
}

// List is what a file holds.
type List struct {
	// URLs has each once, in the file's order.
	URLs []string
	// Notes say what was passed over, other than blank lines and comments.
	Notes []string
}

// entry is a URL that has yet to be checked, or a whole line.
type entry struct {
	line int
	text string
}

// problem is an error at a line.
type problem entry

func (p problem) Error() string { return fmt.Sprintf("%d: %s", p.line, p.text) }

// mostProblems is how many are reported at once.
const mostProblems = 10

// Read returns an error that lists the lines at fault, under the name given.
func Read(name string, data []byte, o Options) (*List, error) {
	data, err := unpacked(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) || bytes.HasPrefix(data, []byte(`{\rtf`)) {
		return nil, fmt.Errorf("%s: this is a workbook, a document or an archive; save it as CSV or plain text", name)
	}
	entries, skipped, err := find(text.Lines(data), o)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", name, err)
	}
	list, seen := &List{}, map[string]bool{}
	for _, e := range skipped {
		list.Notes = append(list.Notes, fmt.Sprintf("%s:%d: taken for a heading: %.60q", name, e.line, e.text))
	}
	var problems []error
	for _, e := range entries {
		err := Check(e.text)
		if err == nil && o.Also != nil {
			err = o.Also(e.text)
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s:%d: %w", name, e.line, err))
		} else if !seen[e.text] {
			seen[e.text], list.URLs = true, append(list.URLs, e.text)
		}
	}
	if more := len(problems) - mostProblems; more > 0 {
		problems = append(problems[:mostProblems], fmt.Errorf("%s: and %d more", name, more))
	}
	if len(entries) == 0 {
		return nil, fmt.Errorf("%s: there is no URL in it", name)
	}
	return list, errors.Join(problems...)
}

// maxUnpacked is far more than one trigger may have.
const maxUnpacked = 256 << 20

// unpacked undoes gzip, in which sitemaps are published.
func unpacked(data []byte) ([]byte, error) {
	if slices.ContainsFunc([]string{"\x28\xb5\x2f\xfd", "\xfd7zXZ\x00", "BZh9"}, func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }) {
		return nil, errors.New("it is compressed, and not with gzip; unpack it first")
	}
	if !bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		return data, nil
	}
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err == nil {
		data, err = io.ReadAll(io.LimitReader(r, maxUnpacked+1))
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("it is compressed with gzip, and damaged or cut short: %w", err)
	case len(data) > maxUnpacked:
		return nil, fmt.Errorf("it has more than %d bytes once it is unpacked; split it", maxUnpacked)
	case len(data) > 262 && string(data[257:262]) == "ustar":
		return nil, errors.New("it is a tar archive; unpack it first")
	}
	return data, nil
}

// Check reports why s is no URL. Whether it may be acted on is the server's to say.
func Check(s string) error {
	if !utf8.ValidString(s) {
		return fmt.Errorf("%.100q is not UTF-8; save the list as UTF-8 or UTF-16", s)
	}
	if strings.ContainsFunc(s, func(r rune) bool { return r != ' ' && (invisible(r) || r == utf8.RuneError) }) {
		return fmt.Errorf("%+.100q holds a character that cannot be seen; remove it, or percent-encode it", s)
	}
	_, err := rewrite.ParseURL(s)
	if e, ok := errors.AsType[*rewrite.Error](err); ok && e.Code == cdni.ESpec {
		return fmt.Errorf("%.100q: %w", s, err)
	}
	return nil
}

func invisible(r rune) bool { return unicode.IsSpace(r) || r == 0 || unicode.Is(unicode.Cf, r) }

func trim(s string) string { return strings.TrimFunc(s, invisible) }

func isURL(s string) bool {
	scheme, _, found := strings.Cut(s, "://")
	return found && (strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https"))
}

// remarks are the lines that people put around a JSON array or a sitemap.
var remarks = lazy.Regexp("(?m)^[ \t]*(#|//|```).*$")

// find returns the URLs of a file in any form, and the lines that stand above them.
func find(data []byte, o Options) (entries, skipped []entry, err error) {
	document := remarks().ReplaceAll(data, nil)
	switch start := string(bytes.TrimFunc(document, invisible)); {
	case strings.HasPrefix(start, "[") || strings.HasPrefix(start, "{"):
		entries, err = fromJSON(document, o.Column)
		return entries, nil, err
	case strings.HasPrefix(start, "<?xml") || strings.HasPrefix(start, "<urlset") || strings.HasPrefix(start, "<sitemapindex"):
		entries, err = sitemap(document)
		return entries, nil, err
	}
	if !o.Lines {
		if t := findTable(string(data), o.Column); t != nil {
			return t.column(o.Column)
		}
	}
	return lines(string(data), o.Lines)
}
