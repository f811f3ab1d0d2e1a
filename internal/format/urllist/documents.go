package urllist

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"

	"github.com/go-json-experiment/json/jsontext"
)

// lineCounter gives the lines of offsets that only grow.
type lineCounter struct {
	data         []byte
	offset, line int
}

func (c *lineCounter) at(offset int64) int {
	end := max(min(int(offset), len(c.data)), c.offset)
	c.line, c.offset = c.line+bytes.Count(c.data[c.offset:end], []byte("\n")), end
	return c.line + 1
}

func jsonArray(data []byte) (entries []entry, err error) {
	d, count := jsontext.NewDecoder(bytes.NewReader(data)), lineCounter{data: data}
	for {
		token, err := d.ReadToken()
		if errors.Is(err, io.EOF) {
			return entries, nil
		}
		if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			return nil, problem{count.at(e.ByteOffset), "not valid JSON: " + e.Err.Error()}
		}
		switch kind := token.Kind(); {
		case kind == '"':
			entries = append(entries, entry{count.at(d.InputOffset()), trim(token.String())})
		case kind != '[' && kind != ']':
			return nil, problem{count.at(d.InputOffset()), "a list in JSON is an array of strings"}
		}
	}
}

// sitemap returns each url's loc. Those of images and videos have other parents.
func sitemap(data []byte) (entries []entry, err error) {
	d := xml.NewDecoder(bytes.NewReader(data))
	d.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	for {
		token, err := d.Token()
		line, _ := d.InputPos()
		if start, ok := token.(xml.StartElement); ok && start.Name.Local == "sitemapindex" {
			return nil, problem{line, "this is an index of sitemaps; give each of the sitemaps that it names"}
		} else if ok && start.Name.Local == "url" {
			var page struct {
				Loc string `xml:"loc"`
			}
			err = d.DecodeElement(&page, &start)
			entries = append(entries, entry{line, trim(page.Loc)})
		}
		if errors.Is(err, io.EOF) {
			return entries, nil
		}
		if err != nil {
			return nil, problem{line, "not a valid sitemap: " + err.Error()}
		}
	}
}
