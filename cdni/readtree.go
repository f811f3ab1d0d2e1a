package cdni

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// TreeHeader is in each of tcdn's answers to a request for a Tree. It tells a trigger that has gone from a server that has no trees.
const TreeHeader = "Tcdn-Tree"

// Tree reads that of the trigger at a location, and fits it to the limits. It returns nil, and no error, for a server that has no trees.
func (c *Client) Tree(ctx context.Context, location string, l TreeLimits) (*Tree, error) {
	to, err := url.Parse(location)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, l.Time)
	defer cancel()
	// The server must give up on its own downstreams soon enough for its answer to arrive.
	deadline, _ := ctx.Deadline()
	l.Time = max(time.Until(deadline)*9/10, 0)
	to = to.JoinPath("tree")
	to.RawQuery = strings.TrimPrefix(to.RawQuery+"&"+l.query(), "&")
	req, err := c.request(ctx, http.MethodGet, to.String(), http.Header{}, nil)
	if err != nil {
		return nil, err
	}
	const roomForTop = 2 << 10
	a, err := c.link().DoUpTo(req, int64(l.Bytes+roomForTop))
	if err != nil {
		return nil, err
	}
	t, success := &Tree{}, a.Status/100 == 2
	noSuchRoute := []int{http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusGone, http.StatusNotImplemented}
	switch {
	case success && json.Unmarshal(a.Body, t, jsontext.AllowInvalidUTF8(true)) == nil && t.PID != "":
		t.Fit(l)
		return t, nil
	case a.Header.Get(TreeHeader) == "" && (success || slices.Contains(noSuchRoute, a.Status)):
		return nil, nil
	case success:
		return nil, malformed("", "is no tree, or is larger than was asked for")
	}
	return nil, &HTTPError{Status: a.Status}
}
