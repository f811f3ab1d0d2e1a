package cdni

import (
	"context"
	"net/http"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// CDN returns the cdn-id of the root, or "" if it has none. A v1 root lists every
// trigger, so it is read as it comes, and only as far as that member.
func (c *Client) CDN(ctx context.Context) (PID, error) {
	req, err := c.request(ctx, http.MethodGet, c.Root, http.Header{"Prefer": {pageSize + "=1"}}, nil)
	if err != nil {
		return "", err
	}
	resp, err := c.link().Open(req)
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	body := http.MaxBytesReader(nil, resp.Body, 16*c.maxAnswer())
	d := jsontext.NewDecoder(transform.NewReader(body, unicode.UTF8BOM.NewDecoder()), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	first, err := d.ReadToken()
	if err != nil || first.Kind() != '{' {
		return "", malformed("", "is not a collection or an index")
	}
	for d.PeekKind() == '"' {
		name, err := d.ReadToken()
		if err == nil && name.String() == "cdn-id" && d.PeekKind() == '"' {
			value, err := d.ReadToken()
			if err != nil {
				break
			}
			return PID(value.String()), nil
		}
		if err != nil || d.SkipValue() != nil {
			break
		}
	}
	if last, err := d.ReadToken(); err != nil || last.Kind() != '}' {
		return "", malformed("", "is not a whole collection or index")
	}
	return "", nil
}
