package remote

import (
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
)

// requestTime bounds one request, beyond any time that it is asked to be held.
const requestTime = 30 * time.Second

// Dialects are those that can be spoken to a server.
var Dialects = []string{string(cdni.V1), string(cdni.V2), string(cdni.Ext), string(cdni.SVTA), string(cdni.Draft14)}

// Discover completes a client by asking its server. A Root that is only an
// origin becomes the first usual path that answers, and an empty Dialect that
// of the answer.
func Discover(ctx context.Context, c *cdni.Client) error {
	roots := []string{c.Root}
	if u, _ := url.Parse(c.Root); strings.Trim(u.Path, "/") == "" {
		roots = nil
		for _, path := range []string{"/v2/triggers", "/v1/triggers", "/OC/CI/V2/triggers", "/OC/CMI/name/default/triggers", "/OC/CI/V2_14/triggers", "/OC/CI/triggers", "/triggers", "/"} {
			u.Path = path
			roots = append(roots, u.String())
		}
	} else if c.Dialect != "" {
		return nil
	}
	for _, root := range roots {
		found, err := dialectAt(ctx, c, root)
		if status := statusOf(err); err != nil && status != http.StatusNotFound && status != http.StatusMethodNotAllowed {
			return explained(root, err)
		}
		if found != "" && (c.Dialect == "" || c.Dialect.Edition() == found.Edition()) {
			c.Root = root
			if c.Dialect == "" {
				c.Dialect = found
			}
			return nil
		}
	}
	return fmt.Errorf("%s does not answer as a CI/T server; give the URL that triggers are posted to, and --dialect if it cannot be read", c.Root)
}

// dialectAt tries a HEAD first, since a v1 root lists every trigger.
func dialectAt(ctx context.Context, c *cdni.Client, root string) (cdni.Dialect, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTime)
	defer cancel()
	header, _, err := c.Read(ctx, http.MethodHead, root)
	if err != nil && statusOf(err) == 0 {
		return "", err
	}
	_, params, _ := mime.ParseMediaType(header.Get("Content-Type")) // Without a ptype, the body decides.
	switch strings.ToLower(params["ptype"]) {
	case "ci-trigger-index.v2":
		return cdni.V2, nil
	case "ci-trigger-collection":
		if strings.Contains(root, "/OC/CI/V2_14/") { // Only its path tells it from v1, short of reading every trigger's URL.
			return cdni.Draft14, nil
		}
		return cdni.V1, nil
	}
	_, body, err := c.Read(ctx, http.MethodGet, root)
	var members map[string]jsontext.Value
	if err != nil || json.Unmarshal(body, &members) != nil {
		return "", err
	}
	switch {
	case members["coll-state"] != nil:
		return cdni.SVTA, nil
	case members["collections"] != nil:
		return cdni.V2, nil
	case members["triggers"] != nil:
		return cdni.V1, nil
	}
	return "", nil
}

func statusOf(err error) int {
	if e, ok := errors.AsType[*cdni.HTTPError](err); ok {
		return e.Status
	}
	return 0
}

// explained names the place of an error, and the remedy where there is a usual one.
func explained(at string, err error) error {
	_, unreadable := errors.AsType[*cdni.MalformedError](err)
	switch status := statusOf(err); {
	case err == nil:
		return nil
	case status == http.StatusUnauthorized:
		return fmt.Errorf("%s answered %w (give a token with --token, --token-file or TCDN_TOKEN)", at, err)
	case status != 0:
		return fmt.Errorf("%s answered %w", at, err)
	case unreadable:
		return fmt.Errorf("the answer of %s cannot be read: %w", at, err)
	}
	return fmt.Errorf("cannot reach %s: %w", at, err)
}
