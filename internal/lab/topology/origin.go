package topology

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/tcdn/tcdn/internal/format/urllist"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/rewrite"
)

func (c checker) checkFiles(n *Node) {
	for i, f := range n.Files {
		if _, err := rewrite.ParseURL(f.URL); err != nil {
			c.Fail(yamlfile.Element(n.key+".files", i)+".url", err.Error())
		}
	}
}

func (c checker) checkPlaylists(key string, t *Trigger) {
	for i := range t.Playlists {
		p, at := &t.Playlists[i], yamlfile.Element(key+".playlists", i)
		c.OneOf(at+".type", p.Type, urllist.PlaylistTypes...)
		p.Type = cmp.Or(p.Type, string(urllist.PlaylistType(p.URL)))
		if p.Type == "" {
			c.Fail(at, "its name does not tell what kind of playlist it is; write {url: ..., type: hls}")
		}
		if _, found := c.fileAt(p.URL); !found {
			c.Fail(at, fmt.Sprintf("no upstream has %s among its files", p.URL))
		}
	}
}

func (f *File) anyFiles() bool {
	return slices.ContainsFunc(f.Nodes, func(n Node) bool { return n.Files != nil })
}

func (f *File) fileAt(url string) (text string, found bool) {
	asked, err := rewrite.ParseURL(url)
	for i := 0; err == nil && i < len(f.Nodes); i++ {
		for _, file := range f.Nodes[i].Files {
			if u, err := rewrite.ParseURL(file.URL); err == nil && u.Key() == asked.Key() {
				return file.Text, true
			}
		}
	}
	return "", false
}

// origin is that of every host. Lists reach a node only under the upstream's own names, since tcdn expands any that a rule would change.
func (f *File) origin(w http.ResponseWriter, r *http.Request) {
	if text, found := f.fileAt("https://" + r.Host + r.URL.RequestURI()); found {
		_, _ = io.WriteString(w, text) // The caller has gone.
	} else {
		endcdn.Origin(w, r)
	}
}
