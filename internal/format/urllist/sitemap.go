package urllist

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
)

// sitemap returns the loc of each url, and that of each sitemap in an index. Those of images and videos have other parents.
func sitemap(data []byte) (found contents, err error) {
	d := xml.NewDecoder(bytes.NewReader(data))
	d.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	for {
		token, err := d.Token()
		line, _ := d.InputPos()
		start, _ := token.(xml.StartElement)
		var element struct {
			Loc string `xml:"loc"`
		}
		switch start.Name.Local {
		case "urlset", "sitemapindex":
			found.isSitemap = true
		case "url":
			err = d.DecodeElement(&element, &start)
			found.urls = append(found.urls, entry{line, trim(element.Loc)})
		case "sitemap":
			err = d.DecodeElement(&element, &start)
			found.sitemaps = append(found.sitemaps, entry{line, trim(element.Loc)})
		}
		switch {
		case errors.Is(err, io.EOF) && !found.isSitemap:
			return found, problem{1, "this is XML or HTML, but not a sitemap"}
		case errors.Is(err, io.EOF):
			return found, nil
		case err != nil:
			return found, problem{line, "not a valid sitemap: " + err.Error()}
		}
	}
}

const (
	// maxSitemaps is the most that sitemaps.org lets one index name.
	maxSitemaps = 50_000
	maxDepth    = 5
	// maxTotal is for all the sitemaps of an index together, once they are unpacked.
	maxTotal = 1 << 30
)

// follow adds the URLs of a sitemap that an index names. Each is fetched once, so a cycle ends.
func (r *reader) follow(url string, depth int) error {
	switch err := Check(url); {
	case err != nil:
		return err
	case r.fetched[url]:
		return nil
	case r.Fetch == nil:
		return errors.New("this is an index of sitemaps; give each of the sitemaps that it names")
	case depth > maxDepth:
		return fmt.Errorf("indexes are nested more than %d deep; give the sitemaps themselves", maxDepth)
	case len(r.fetched) == maxSitemaps || r.size > maxTotal:
		return fmt.Errorf("there are more than %d sitemaps, or more than %d bytes in them; give a few at a time", maxSitemaps, maxTotal)
	}
	r.fetched[url] = true
	data, err := r.Fetch(url)
	if err != nil {
		return fmt.Errorf("%s: %w", url, err)
	}
	return r.read(url, data, depth)
}
