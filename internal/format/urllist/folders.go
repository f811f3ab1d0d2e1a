package urllist

import (
	"slices"
	"strings"
)

// WithFolders returns each URL once. After a page that has one of the names of an index page
// comes its folder, with and without the slash, since a server gives the page for those too.
func WithFolders(urls, indexes []string) (all []string) {
	names := slices.Clone(indexes)
	for _, name := range indexes {
		names = append(names, escape(name))
	}
	seen := make(map[string]bool, len(urls))
	add := func(url string) {
		if !seen[url] {
			seen[url], all = true, append(all, url)
		}
	}
	for _, url := range urls {
		add(url)
		url, _, _ = strings.Cut(url, "#")
		page, _, _ := strings.Cut(url, "?")
		query, slash := url[len(page):], strings.LastIndexByte(page, '/')
		// The first two slashes are those after the scheme.
		depth := strings.Count(page, "/") - 2
		if depth < 1 || !slices.Contains(names, page[slash+1:]) {
			continue
		}
		add(page[:slash+1] + query)
		if depth > 1 {
			add(page[:slash] + query)
		}
	}
	return all
}
