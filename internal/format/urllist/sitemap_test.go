package urllist

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func indexOf(names ...string) string {
	index := "<sitemapindex>\n"
	for _, name := range names {
		index += "<sitemap><loc>https://w.test/" + name + "</loc></sitemap>\n"
	}
	return index + "</sitemapindex>"
}

func fetchSitemap(url string) ([]byte, error) {
	name := strings.TrimPrefix(url, "https://w.test/")
	if strings.HasPrefix(name, "deep") {
		return []byte(indexOf(name + "er")), nil
	}
	body, ok := map[string]string{
		"pages.gz": gzipped("<!-- made today -->\n<urlset><url><loc>" + a + "</loc></url></urlset>"),
		"nested":   indexOf("nested", "pages.gz", "text", "none"),
		"text":     a + "\n" + b + "\n",
		"none":     "<urlset/>",
		"blank":    "",
		"page":     `<?xml version="1.0"?><html>Not found</html>`,
		"short":    "<urlset><url><loc>" + a + "</loc></url>",
	}[name]
	if !ok {
		return nil, errors.New("HTTP 404")
	}
	return []byte(body), nil
}

func TestASitemapIndexIsFollowed(t *testing.T) {
	asked := 0
	list, err := Read("list", []byte(indexOf("pages.gz", "nested")), Options{Fetch: func(url string) ([]byte, error) {
		asked++
		return fetchSitemap(url)
	}})
	if err != nil || !slices.Equal(list.URLs, []string{a, b}) || asked != 4 {
		t.Errorf("got %q, %v after %d requests", list, err, asked)
	}
}

func TestOneBadSitemapFailsTheWholeIndex(t *testing.T) {
	for name, want := range map[string]string{
		"absent": "list:3: https://w.test/absent: HTTP 404",
		"blank":  "it is empty",
		"page":   "not a sitemap",
		"short":  "not a valid sitemap",
		"deep":   "more than 5 deep",
	} {
		_, err := Read("list", []byte(indexOf("pages.gz", name)), Options{Fetch: fetchSitemap})
		if err == nil || errors.Is(err, ErrEmpty) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", name, err, want)
		}
	}
}
