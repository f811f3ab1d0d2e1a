package urllist

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
)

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
