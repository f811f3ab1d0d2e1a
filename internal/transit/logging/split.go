package logging

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/transit/signing"
	"github.com/tcdn/tcdn/rewrite"
)

// Splitter gives one downstream's records to their upstreams, in their names.
type Splitter struct {
	tenants []tenant
	// attributes are those that a token may be under. It is a credential, so it is taken out.
	attributes []string
	// masks hides the downstream's own names.
	masks  bool
	origin string
}

type tenant struct {
	name string
	owns rewrite.Scope
	*rewrite.Map
}

// NewSplitter returns a downstream's splitter. owners is c.Owners(), which many can share. idOf returns the ID under which an upstream's files are kept.
func NewSplitter(c *config.Config, owners *rewrite.Directory, d config.Downstream, idOf func(name string) string) *Splitter {
	s := &Splitter{attributes: []string{signing.Attribute}, masks: c.MaskPIDs}
	if d.Signing.Keys != "" && d.Signing.Attribute != signing.Attribute {
		s.attributes = append(s.attributes, d.Signing.Attribute)
	}
	if u, err := url.Parse(c.PublicURL); err == nil && !strings.Contains(u.Hostname(), ":") {
		s.origin = u.Hostname()
	}
	for i, m := range owners.Maps(d.Serves, d.Rules) {
		// A CDN is not given its own records back, which would go round for ever.
		if u := &c.Upstreams[i]; u.PID != d.PID || !d.Is.CIT {
			s.tenants = append(s.tenants, tenant{idOf(u.Name), u.Owns, m})
		}
	}
	return s
}

// claim is a tenant's name for a URL.
type claim struct {
	*tenant
	url string
}

func (s *Splitter) withoutTokens(uri string) string {
	for _, attribute := range s.attributes {
		uri, _, _ = signing.Cut(uri, attribute)
	}
	return uri
}

// owners appends the claims of the tenants whose hosts name a URL most narrowly. There are several only if they name it alike, as in a diamond.
func (s *Splitter) owners(claims []claim, uri string) []claim {
	uri = s.withoutTokens(uri)
	u, err := rewrite.ParseURL(uri)
	if err != nil { // With "..", it is the folder that it ends in that counts.
		if u, err = rewrite.ParseURL(signing.Normalize(uri)); err != nil {
			return claims
		}
	}
	for i := range s.tenants {
		if back, ok := s.tenants[i].Back(u); ok {
			claims = append(claims, claim{&s.tenants[i], back})
		}
	}
	if len(claims) < 2 {
		return claims
	}
	narrowest, best := claims[:0], -1
	for _, c := range claims {
		if n := c.specificity(); n > best {
			narrowest, best = append(claims[:0], c), n
		} else if n == best {
			narrowest = append(narrowest, c)
		}
	}
	return narrowest
}

// specificity ranks how narrowly the tenant owns the URL: an exact host first, then the longer host, then the longer path.
func (c claim) specificity() (most int) {
	u, _ := rewrite.ParseURL(c.url) // It has come from one.
	for _, p := range c.owns {
		if n := len(p.Host())*rewrite.MaxURL + len(p.Path()); (rewrite.Scope{p}).Has(u) {
			if !p.ManyHosts() {
				n += 1 << 30
			}
			most = max(most, n)
		}
	}
	return most
}

// rename returns what a tenant may see of another URL in its record.
func (s *Splitter) rename(t *tenant, uri string) string {
	claims := s.owners(nil, uri)
	for _, c := range claims {
		if c.tenant == t {
			return c.url
		}
	}
	if claims != nil || s.masks {
		return "-"
	}
	return s.withoutTokens(uri)
}

// translate returns a record's values for the tenant whose u-uri it has.
func (s *Splitter) translate(values [][]byte, r *Record, c claim) [][]byte {
	for i, value := range r.Values {
		switch name := r.names[i]; {
		case name == "u-uri":
			value = []byte(c.url)
		case string(value) == "-":
		case name == "cs-uri":
			value = []byte(s.rename(c.tenant, string(value)))
		case name == "cs(referer)" || name == "sc(location)" || name == "sc(content-location)":
			if uri := strings.Trim(string(value), `"`); signing.Normalize(uri) != "" {
				value = []byte(s.rename(c.tenant, uri))
				if string(value) != "-" {
					value = fmt.Appendf(nil, `"%s"`, value)
				}
			}
		case name == "cs(host)":
			value = fmt.Appendf(nil, `"%s"`, strings.Split(c.url, "/")[2])
		case s.masks && (name == "s-ip" || name == "s-hostname"):
			value = []byte("-")
		}
		values = append(values, value)
	}
	return values
}

// output is a file being made. It is stored compressed.
type output struct {
	*Writer
	file *os.File
	zip  *gzip.Writer
}

func (o *output) close() error {
	return errors.Join(o.Close(), o.zip.Close(), o.file.Sync(), o.file.Close())
}

// unownedName names the file with the records that no upstream is given.
const unownedName = ".rest"

// Split writes a file for each upstream that has records into a folder, named
// UPSTREAM~UUID.log.gz. It returns how many records were given to none.
func (s *Splitter) Split(ctx context.Context, from io.Reader, dir string) (_ Summary, unowned int, err error) {
	outputs := map[string]*output{}
	defer func() {
		for _, o := range outputs {
			err = errors.Join(err, o.close())
		}
	}()
	outputFor := func(name string) (*output, error) {
		if outputs[name] == nil {
			id := uuid.New()
			file, err := os.OpenFile(filepath.Join(dir, name+"~"+id.String()+fileSuffix), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
			if err != nil {
				return nil, err
			}
			zip, _ := gzip.NewWriterLevel(file, gzip.BestSpeed) // The level is valid.
			outputs[name] = &output{NewWriter(zip, id, s.origin), file, zip}
		}
		return outputs[name], nil
	}
	var claims []claim
	var values [][]byte
	summary, err := Scan(from, func(r *Record) error {
		claims = claims[:0]
		for _, name := range [...]string{"u-uri", "cs-uri"} {
			if i := r.Index(name); r.Fault == "" && i >= 0 && string(r.Values[i]) != "-" {
				claims = s.owners(claims, string(r.Values[i]))
				break
			}
		}
		for _, c := range claims {
			o, err := outputFor(c.name)
			if err != nil {
				return err
			}
			values = s.translate(values[:0], r, c)
			o.Record(r.Layout, values)
		}
		if len(claims) == 0 {
			unowned++
			o, err := outputFor(unownedName)
			if err != nil {
				return err
			}
			o.Record(r.Layout, r.Values)
		}
		return ctx.Err()
	})
	return summary, unowned, err
}
