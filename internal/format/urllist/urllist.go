// Package urllist reads a list of URLs as people really save one: a line each, a
// spreadsheet's export, JSON, a sitemap or the file paths that a deploy prints, any of them
// perhaps compressed. A URL that is misread is purged nowhere and reported complete,
// so what can be read in two ways is an error.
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
	// Lines takes each line for one URL or path, whatever is in it.
	Lines bool
	// Column is the heading or the number, from 1, of the column with the URLs. In JSON, it is the name of the member.
	Column string
	// Also, if it is set, checks each URL further.
	Also func(url string) error
	// Base, if it is set, is the URL of the folder whose files the list names.
	Base string
	// SkipDeleted leaves out the files that the list says are deleted.
	SkipDeleted bool
	// Fetch gets a sitemap that an index names. Without it, an index is an error.
	Fetch func(url string) ([]byte, error)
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

// ErrEmpty is the error for a list that has nothing wrong with it, and no URL.
var ErrEmpty = errors.New("there is no URL in it")

// contents is what one file has, before it is checked.
type contents struct {
	urls, sitemaps, notes []entry
	isSitemap             bool
}

// reader gathers the URLs of a file, and of the sitemaps that it leads to.
type reader struct {
	Options
	list          List
	seen, fetched map[string]bool
	// size counts the unpacked bytes so far.
	size int
}

// Read returns an error that lists the lines at fault, under the name given.
func Read(name string, data []byte, o Options) (*List, error) {
	r := reader{Options: o, seen: map[string]bool{}, fetched: map[string]bool{}}
	if err := r.read(name, data, 0); err != nil {
		return nil, err
	}
	if len(r.list.URLs) == 0 {
		return nil, fmt.Errorf("%s: %w", name, ErrEmpty)
	}
	return &r.list, nil
}

// read takes a file to which depth indexes have led.
func (r *reader) read(name string, data []byte, depth int) error {
	data, err := unpacked(data)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) || bytes.HasPrefix(data, []byte("\xd0\xcf\x11\xe0")) || bytes.HasPrefix(data, []byte(`{\rtf`)) {
		return fmt.Errorf("%s: this is a workbook, a document or an archive; save it as CSV or plain text", name)
	}
	r.size += len(data)
	found, err := find(data, r.Options)
	if err != nil {
		return fmt.Errorf("%s:%w", name, err)
	}
	if depth > 0 && !found.isSitemap && len(found.urls) == 0 {
		return fmt.Errorf("%s: it is empty, and so not a sitemap", name)
	}
	for _, e := range found.notes[:min(len(found.notes), mostProblems)] {
		r.list.Notes = append(r.list.Notes, fmt.Sprintf("%s:%d: %s", name, e.line, e.text))
	}
	if more := len(found.notes) - mostProblems; more > 0 {
		r.list.Notes = append(r.list.Notes, fmt.Sprintf("%s: and %d more notes", name, more))
	}
	for _, e := range found.sitemaps {
		if err := r.follow(e.text, depth+1); err != nil {
			return fmt.Errorf("%s:%d: %w", name, e.line, err)
		}
	}
	return r.keep(name, found.urls)
}

// keep checks URLs, and adds those that are new.
func (r *reader) keep(name string, urls []entry) error {
	var problems []error
	for _, e := range urls {
		err := Check(e.text)
		if err == nil && r.Also != nil {
			err = r.Also(e.text)
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s:%d: %w", name, e.line, err))
		} else if !r.seen[e.text] {
			r.seen[e.text], r.list.URLs = true, append(r.list.URLs, e.text)
		}
	}
	if more := len(problems) - mostProblems; more > 0 {
		problems = append(problems[:mostProblems], fmt.Errorf("%s: and %d more", name, more))
	}
	return errors.Join(problems...)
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
		return fmt.Errorf("%.100q %w", s, text.ErrEncoding)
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

// find reads a file in any form.
func find(data []byte, o Options) (found contents, err error) {
	if o.Base != "" {
		return paths(data, o)
	}
	data = text.Lines(data)
	if line, err := text.Check(data); bytes.IndexByte(data, 0) >= 0 { // Other bytes that are not UTF-8 do no harm in a heading, or in another column.
		return found, problem{line, err.Error()}
	}
	document := remarks().ReplaceAll(data, nil)
	switch start := string(bytes.TrimFunc(document, invisible)); {
	case strings.HasPrefix(start, "[") || strings.HasPrefix(start, "{"):
		found.urls, err = fromJSON(document, o.Column)
		if err == nil && len(found.urls) == 0 && start != "[]" { // It holds something else, so it must not pass for an empty list.
			err = problem{1, "there is no URL in this JSON"}
		}
		return found, err
	case slices.ContainsFunc([]string{"<?xml", "<!", "<urlset", "<sitemapindex"}, func(mark string) bool { return strings.HasPrefix(start, mark) }):
		return sitemap(document)
	}
	var headings []entry
	found.urls, headings, err = fromText(string(data), o)
	for _, e := range headings {
		found.notes = append(found.notes, entry{e.line, fmt.Sprintf("taken for a heading: %.60q", e.text)})
	}
	return found, err
}

// fromText returns the URLs of a table or of plain lines, and the lines that stand above them.
func fromText(data string, o Options) (entries, skipped []entry, err error) {
	if !o.Lines {
		if t := findTable(data, o.Column); t != nil {
			return t.column(o.Column)
		}
	}
	return lines(data, o.Lines)
}
