package demo

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const site = "www.example.com"

// cached is what every CDN holds at the start, by its path on the site.
var cached = []string{"index.html", "video/trailer.mp4", "video/poster.jpg", "news/today.html", "news/weather.html", "sale/banner.png"}

// cdn is one of the demo's downstreams.
type cdn struct {
	name string
	edge *endcdn.Edge
	// prefix is its name for the site.
	prefix, after, remark string
	url                   string
	// verified has tcdn read its purges back.
	verified bool
}

func newCDNs() []*cdn {
	edge := func(pid cdni.PID, d cdni.Dialect) *endcdn.Edge {
		return &endcdn.Edge{PID: pid, Dialect: d, Token: "token-for-" + string(pid), Origin: http.HandlerFunc(endcdn.Origin)}
	}
	return []*cdn{
		{name: "shield", edge: edge("AS64500:1", cdni.V2), prefix: site + "/", remark: "the others' parent, so it goes first"},
		{name: "east", edge: edge("AS64501:0", cdni.V2), prefix: "east.example.org/studio/", after: "shield", remark: "healthy"},
		{name: "west", edge: edge("AS64502:0", cdni.V1), prefix: "studio.west.example.net/", after: "shield", remark: "healthy"},
		{name: "flaky", edge: edge("AS64503:0", cdni.V1), prefix: "flaky.example.net/c42/", after: "shield", remark: "faulty"},
	}
}

// start serves the CDN, and fills its cache as viewers would.
func (c *cdn) start(ctx context.Context) (stop func(), err error) {
	c.url, stop, err = endcdn.Listen(c.edge)
	if err != nil {
		return nil, err
	}
	for _, object := range cached {
		if _, err := c.get(ctx, object, ""); err != nil {
			stop()
			return nil, err
		}
	}
	return stop, nil
}

// get returns the X-Cache of an answer.
func (c *cdn) get(ctx context.Context, object, cacheControl string) (string, error) {
	host, dir, _ := strings.Cut(c.prefix, "/")
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, c.url+"/"+dir+object, http.NoBody)
	if err != nil {
		return "", err
	}
	req.Host = host
	req.Header.Set("Cache-Control", cacheControl)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", err
	}
	return resp.Header.Get("X-Cache"), resp.Body.Close()
}

func (c *cdn) config() string {
	entry := fmt.Sprintf("  - name: %s\n    pid: %s\n    kind: cit-%s\n    url: %s\n    token: %s\n    breaker: {failures: 2, open-for: 300ms}\n",
		c.name, c.edge.PID, c.edge.Dialect, c.url+endcdn.Root, c.edge.Token)
	if c.verified {
		entry += fmt.Sprintf("    verify: {edges: [%q]}\n", c.url)
	}
	if c.after != "" {
		entry += fmt.Sprintf("    after: [%s]\n    rewrite:\n      - {from: %s/, to: %s}\n", c.after, site, c.prefix)
	}
	return entry
}
