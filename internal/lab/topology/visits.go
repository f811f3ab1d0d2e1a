package topology

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/transit/logging"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// Visit is a user agent's request, which its upstream sends to the first tcdn that it links to.
type Visit struct {
	URL string `key:"url,required" short:"yes"`
	// Token is "valid", "expired", "forged" or "none".
	Token  string `key:"token"`
	Status int    `key:"status"`
	At     string `key:"at"`
}

func (f *File) visited() bool {
	return slices.ContainsFunc(f.Triggers, func(t Trigger) bool { return t.Visits != nil })
}

func (f *File) signed() bool {
	return f.visited() && slices.ContainsFunc(f.Nodes, func(n Node) bool { return n.Signs })
}

// keysFor returns the JWK set that a node verifies by. Each has a key of its own, so a token cannot skip a hop.
func keysFor(name string) []byte {
	secret := sha256.Sum256([]byte("lab key of " + name))
	return fmt.Appendf(nil, `{"keys":[{"kty":"oct","kid":%q,"k":%q}]}`, name, base64.RawURLEncoding.EncodeToString(secret[:]))
}

func keySet(name string) *signing.Keys {
	keys, _ := signing.ParseKeys(keysFor(name)) // It is made above.
	return keys
}

func keyFile(dir string, n *Node) string { return filepath.Join(dir, n.Name+".jwks") }

func (l *Lab) writeKeys() error {
	for i := 0; l.signed() && i < len(l.Nodes); i++ {
		if err := os.WriteFile(keyFile(l.Dir, &l.Nodes[i]), keysFor(l.Nodes[i].Name), 0o600); err != nil {
			return err
		}
	}
	return nil
}

func surrogateOf(name string) string { return strings.ToLower(name) + ".lab.test" }

func (l *Lab) delivery(r *running) http.Handler {
	if !l.visited() {
		return r.edge
	}
	d := &endcdn.Delivery{Next: r.edge, Surrogate: surrogateOf(r.Name)}
	if l.signed() {
		d.Verifier = &signing.Verifier{Keys: signing.Fixed(keySet(r.Name))}
	}
	return d
}

// entrance returns the tcdn that an upstream's user agents are sent to, or nil.
func (f *File) entrance(from *Node) *Node {
	if i := slices.IndexFunc(from.To, func(l Link) bool { return f.byName[l.Node] != nil && f.byName[l.Node].Kind == transit }); i >= 0 {
		return f.byName[from.To[i].Node]
	}
	return nil
}

func (c checker) checkVisits(key string, t *Trigger) {
	if from := c.byName[t.From]; from != nil && c.entrance(from) == nil && (t.Visits != nil || t.Expect.Logged != nil) {
		c.Fail(key, t.From+" links to no tcdn, so nobody can redirect its visits")
	}
	if t.Expect.Logged != nil && !c.visited() {
		c.Fail(key+".expect.logged", "needs visits, without which nothing is logged")
	}
	for i := range t.Visits {
		v, at := &t.Visits[i], yamlfile.Element(key+".visits", i)
		if _, err := url.Parse(v.URL); err != nil || signing.Normalize(v.URL) == "" {
			c.Fail(at, "is not an http or https URL")
		}
		c.OneOf(at+".token", v.Token, "valid", "expired", "forged", "none")
		if v.Token != "" && !c.signed() {
			c.Fail(at+".token", "needs signs: true on the upstream")
		}
		if n := c.byName[v.At]; v.At != "" && (n == nil || n.Kind != cache) {
			c.Fail(at+".at", "must be a cache")
		}
		v.Status = cmp.Or(v.Status, http.StatusOK)
	}
}

// visit makes each of a trigger's, before it is sent.
func (l *Lab) visit(ctx context.Context, t *Trigger) (checks []Check) {
	for _, v := range t.Visits {
		first := l.entrance(l.byName[t.From])
		uri, what := v.URL, v.URL
		if l.signed() && v.Token != "none" {
			owner, life := first.Name, time.Minute
			switch v.Token {
			case "forged":
				owner = "nobody"
			case "expired":
				life = -life
			}
			key, _ := keySet(owner).Signing("") // It is a secret one.
			uri, _ = key.Sign(uri, signing.Attribute, &signing.Claims{Issuer: &t.From, Expires: new(float64(time.Now().Add(life).Unix())), Container: new(signing.Hash(uri))})
		}
		if l.signed() {
			what += " with " + map[string]string{"": "a valid", "valid": "a valid", "expired": "an expired", "forged": "a forged", "none": "no"}[v.Token] + " token"
		}
		at := l.running[first.Name]
		status, said := l.get(ctx, at, uri)
		if status == http.StatusFound {
			for _, r := range l.running {
				if r.Kind == cache && strings.HasSuffix(exchange.Origin(said), "//"+surrogateOf(r.Name)) {
					at = r
				}
			}
			status, said = l.get(ctx, at, said)
		}
		right := status == v.Status && (v.At == "" || v.At == at.Name)
		checks = append(checks, verdict(fmt.Sprintf("%s gets %d from %s", what, v.Status, cmp.Or(v.At, at.Name)),
			unless(right, fmt.Sprintf("it gets %d from %s: %s", status, at.Name, strings.TrimSpace(said)))...))
	}
	return checks
}

// get asks a node for a URL. It returns the location of a redirection, and otherwise the body or the error.
func (l *Lab) get(ctx context.Context, at *running, uri string) (status int, said string) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, uri, http.NoBody)
	if err != nil {
		return 0, err.Error()
	}
	req.Header.Set("X-Forwarded-Proto", req.URL.Scheme)
	req.URL.Scheme, req.URL.Host = "http", at.listener.Addr().String()
	resp, err := l.options.Capture.Transport("a viewer", at.Name, l.transport).RoundTrip(req)
	if err != nil {
		return 0, err.Error()
	}
	defer func() { _ = resp.Body.Close() }()
	body, _ := io.ReadAll(resp.Body) // It only explains.
	return resp.StatusCode, cmp.Or(resp.Header.Get("Location"), string(body))
}

// judgeLogs reads the upstream's feed until it has each delivery.
func (l *Lab) judgeLogs(ctx context.Context, t *Trigger) (checks []Check) {
	if t.Expect.Logged == nil {
		return nil
	}
	var got []string
	var err error
	soon(ctx, min(t.Within, 5*time.Second), func() bool {
		got, err = l.delivered(ctx, l.byName[t.From])
		return !slices.ContainsFunc(t.Expect.Logged, func(url string) bool { return !slices.Contains(got, url) })
	})
	instead := "it has " + cmp.Or(text.And(distinct(got)), "no delivery")
	if err != nil {
		instead = err.Error()
	}
	for _, url := range t.Expect.Logged {
		checks = append(checks, verdict(fmt.Sprintf("the log of %s has a delivery of %s", t.From, url), unless(slices.Contains(got, url), instead)...))
	}
	return checks
}

// delivered returns the u-uri of each 200 in an upstream's subscription document.
func (l *Lab) delivered(ctx context.Context, from *Node) (urls []string, err error) {
	root := exchange.Origin(l.running[l.entrance(from).Name].root()) + "/li"
	read := func(url string, use func(*peer.Doc) error) error {
		_, err := peer.NewCache().Get(ctx, peer.Request{Link: l.link(from, l.entrance(from), root, tokenOf(from)), URL: url, Accept: "*/*", Check: use})
		return err
	}
	var feed *logging.Feed
	if err := read(root, func(d *peer.Doc) (err error) {
		feed, err = logging.ParseFeed(d.Body, d.URL)
		return err
	}); err != nil {
		return nil, err
	}
	for i := 0; err == nil && i < len(feed.Entries); i++ {
		err = read(feed.Entries[i].Content.Src, func(d *peer.Doc) error {
			_, err := logging.Scan(strings.NewReader(string(d.Body)), func(r *logging.Record) error {
				if r.Fault == "" && string(r.Values[r.Index("sc-status")]) == strconv.Itoa(http.StatusOK) {
					urls = append(urls, string(r.Values[r.Index("u-uri")]))
				}
				return nil
			})
			return err
		})
	}
	return urls, err
}
