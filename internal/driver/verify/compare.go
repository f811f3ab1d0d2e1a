package verify

import (
	"context"
	"encoding/hex"
	"sync"

	"github.com/tcdn/tcdn/internal/driver"
)

// Held is what one edge gives for a URL.
type Held struct {
	Downstream string `json:"downstream"`
	Edge       string `json:"edge"`
	// URL is under the downstream's names.
	URL string `json:"url"`
	// Error says why the edge could not be read. Then there is nothing more.
	Error  string `json:"error,omitempty"`
	Status int    `json:"status,omitzero"`
	// Cache is hit or miss, and Age is in seconds, if the edge says.
	Cache        driver.Source `json:"cache,omitempty"`
	Age          *int64        `json:"age,omitzero"`
	ETag         string        `json:"etag,omitempty"`
	LastModified string        `json:"last-modified,omitempty"`
	// Bytes and SHA256 are of the body as it came, in its Encoding.
	Encoding string `json:"encoding,omitempty"`
	Bytes    int64  `json:"bytes"`
	SHA256   string `json:"sha256,omitempty"`
}

// Compare reads a URL to its end through each edge of a downstream. header has names
// and values by turns. It asks for no compression, which edges do in different ways.
func Compare(ctx context.Context, downstream string, source Source, url string, header []string) []Held {
	edges, err := source(ctx)
	view, malformed := driver.ViewOf(url)
	if err == nil {
		err = malformed
	}
	if err != nil {
		return []Held{{Downstream: downstream, URL: url, Error: err.Error()}}
	}
	view = view.With("Accept-Encoding", "").With(header...)
	view.Whole = true
	all := make([]Held, len(edges))
	var wg sync.WaitGroup
	for i, edge := range edges {
		wg.Go(func() {
			h := &all[i]
			*h = Held{Downstream: downstream, Edge: edge.Name(), URL: url}
			c, err := edge.Read(ctx, view)
			if err != nil {
				h.Error = err.Error()
				return
			}
			h.Status, h.Cache, h.Bytes, h.SHA256 = c.Status, c.Source, c.Size, hex.EncodeToString(c.Digest[:])
			h.ETag, h.LastModified, h.Encoding = c.Header.Get("Etag"), c.Header.Get("Last-Modified"), c.Header.Get("Content-Encoding")
			if c.HasAge {
				h.Age = new(int64(c.Age.Seconds()))
			}
		})
	}
	wg.Wait()
	return all
}

// Versions returns how many different answers some edges have given.
func Versions(all []Held) int {
	type version struct {
		status int
		digest string
	}
	seen := map[version]bool{}
	for _, h := range all {
		if h.Error == "" {
			seen[version{h.Status, h.SHA256}] = true
		}
	}
	return len(seen)
}
