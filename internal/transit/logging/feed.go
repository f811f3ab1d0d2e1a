package logging

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"
	"golang.org/x/net/html/charset"

	"github.com/tcdn/tcdn/internal/lazy"
)

// FeedType is the media type of a feed.
const FeedType = "application/atom+xml"

// Feed is a document of an archived feed (RFC 4287 and RFC 5005).
type Feed struct {
	XMLName xml.Name  `xml:"http://www.w3.org/2005/Atom feed"`
	Base    string    `xml:"http://www.w3.org/XML/1998/namespace base,attr,omitempty"`
	ID      string    `xml:"id"`
	Title   string    `xml:"title"`
	Updated string    `xml:"updated"`
	Author  string    `xml:"author>name"`
	Archive *struct{} `xml:"http://purl.org/syndication/history/1.0 archive"`
	Links   []Link    `xml:"link"`
	Entries []Entry   `xml:"entry"`
}

// Link leads to another document.
type Link struct {
	Rel  string `xml:"rel,attr"`
	Href string `xml:"href,attr"`
}

// Entry is for one file.
type Entry struct {
	Base    string `xml:"http://www.w3.org/XML/1998/namespace base,attr,omitempty"`
	ID      string `xml:"id"`
	Title   string `xml:"title"`
	Updated string `xml:"updated"`
	Content struct {
		Src  string `xml:"src,attr"`
		Type string `xml:"type,attr"`
		// PType is where the standard's example has it.
		PType string `xml:"ptype,attr,omitempty"`
	} `xml:"content"`
	Summary string `xml:"summary"`
}

// NewEntry returns the entry of a logging file.
func NewEntry(id uuid.UUID, src string, at time.Time) Entry {
	e := Entry{ID: id.URN(), Updated: at.UTC().Format(time.RFC3339)}
	e.Title, e.Summary = "Logging file of "+e.Updated, "CDNI logging file"
	e.Content.Src, e.Content.Type, e.Content.PType = src, FileType, "logging-file"
	return e
}

// XML returns the document.
func (f *Feed) XML() []byte {
	body, _ := xml.MarshalIndent(f, "", " ") // It has only strings.
	return slices.Concat([]byte(xml.Header), body, []byte("\n"))
}

// ParseFeed takes a document in UTF-8, or in what it declares. It puts the
// oldest entry first, and makes the URLs absolute.
func ParseFeed(data []byte, at string) (*Feed, error) {
	f, decoder := &Feed{}, xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(label), "utf-") { // It has been decoded.
			return r, nil
		}
		return charset.NewReaderLabel(label, r)
	}
	if err := decoder.Decode(f); err != nil {
		return nil, fmt.Errorf("it is not an Atom feed: %.200s", err.Error())
	}
	at = resolve(at, f.Base)
	for i, l := range f.Links {
		f.Links[i].Href = resolve(at, l.Href)
	}
	for i, e := range f.Entries {
		if e.Content.Src != "" {
			f.Entries[i].Content.Src = resolve(resolve(at, e.Base), e.Content.Src)
		}
	}
	slices.SortStableFunc(f.Entries, func(a, b Entry) int { return a.time().Compare(b.time()) })
	return f, nil
}

// isOtherType reports whether the feed says that the entry is something other than a logging file.
func (e Entry) isOtherType() bool {
	kind := strings.ToLower(e.Content.Type + e.Content.PType)
	return kind != "" && kind != "application/cdni" && !strings.Contains(kind, "logging")
}

func (e Entry) time() time.Time {
	t, _ := time.Parse(time.RFC3339, strings.TrimSpace(e.Updated)) // One with none comes first.
	return t
}

func resolve(base, ref string) string {
	u, err := url.Parse(base)
	if err == nil {
		u, err = u.Parse(strings.TrimSpace(ref))
	}
	if err != nil {
		return ref
	}
	return u.String()
}

// Older returns the URL of the archive before it, or "".
func (f *Feed) Older() string {
	if i := slices.IndexFunc(f.Links, func(l Link) bool { return strings.HasSuffix(l.Rel, "prev-archive") }); i >= 0 {
		return f.Links[i].Href
	}
	return ""
}

// Feed returns an upstream's archive document or, for page zero, its subscription document,
// which also repeats the latest archive. root is the URL of that. An error may be fs.ErrNotExist.
func (s Spool) Feed(upstream string, page int, root, author string) (*Feed, error) {
	pages, err := s.pages(upstream)
	if err != nil {
		return nil, err
	}
	archive := func(page int) string { return fmt.Sprintf("%s/archive/%d", root, page) }
	f := &Feed{
		ID: uuid.NewSHA1(uuid.NameSpaceURL, []byte(author+" "+upstream)).URN(), Title: "CDNI logs for " + upstream, Author: author,
		Updated: time.Unix(0, 0).UTC().Format(time.RFC3339), Links: []Link{{"self", root}, {"current", root}},
	}
	shown := pages[max(len(pages)-2, 0):]
	if page != 0 {
		if !slices.Contains(pages[:len(pages)-1], page) {
			return nil, fs.ErrNotExist
		}
		shown, f.Archive, f.Links[0].Href = []int{page}, &struct{}{}, archive(page)
	}
	if last := shown[len(shown)-1]; last > 1 && (page != 0 || len(pages) > 1) {
		f.Links = append(f.Links, Link{"prev-archive", archive(last - 1)})
	}
	for _, page := range shown {
		files, err := listDir(s.pagePath(upstream, page))
		if err != nil {
			return nil, err
		}
		for _, name := range files {
			if info, err := os.Stat(filepath.Join(s.pagePath(upstream, page), name)); err == nil && fileName().MatchString(name) {
				id, _ := uuid.Parse(fileName().FindStringSubmatch(name)[1]) // tcdn has named it.
				e := NewEntry(id, fmt.Sprintf("%s/files/%d/%s", root, page, strings.TrimSuffix(name, ".gz")), info.ModTime())
				f.Entries, f.Updated = append(f.Entries, e), max(f.Updated, e.Updated)
			}
		}
	}
	return f, nil
}

var fileName = lazy.Regexp(`^\d+~([0-9a-f-]{36})\.log\.gz$`)

// File opens one of an upstream's files, by its name in the feed. It is compressed with gzip.
func (s Spool) File(upstream string, page int, name string) (*os.File, error) {
	name += ".gz"
	if !fileName().MatchString(name) {
		return nil, fs.ErrNotExist
	}
	return os.Open(filepath.Join(s.pagePath(upstream, page), name))
}
