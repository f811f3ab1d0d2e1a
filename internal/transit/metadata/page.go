package metadata

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/url"
	"sync"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// move is how the paths of a host change on their way to a downstream. shared is set
// if other folders end up on the same host. The zero value is a host that moves whole.
type move struct {
	from, to string
	shared   bool
}

func (m move) changesPath() bool { return m.from != m.to }

// id is the same at every replica, and after a restart.
func (m move) id() string {
	if m == (move{}) {
		return "-"
	}
	return fmt.Sprintf("%.6x", sha256.Sum256(fmt.Appendf(nil, "%q %q %v", m.from, m.to, m.shared)))
}

// ref is an upstream's document, as it is to be served under one move. The zero value is the index.
type ref struct {
	src  *source
	move move
	href string
	kind kind
}

// keyOf returns a URL without its scheme, which is how a page's name ends. The URL must have been parsed before.
func keyOf(href string) string {
	u, _ := rewrite.ParseURL(href)
	return u.Key()
}

// folder is the path below which an upstream's documents are, each under its own host and path.
func (s *source) folder(m move) string { return "/" + s.Name + "/" + m.id() + "/" }

// name returns the page's path below the index's URL, in the spelling that Serve looks up.
func (r ref) name() string {
	if r.src == nil {
		return ""
	}
	return canonicalName(r.src.folder(r.move) + keyOf(r.href))
}

// canonicalName escapes what a client may have escaped, and leaves every existing escape as it is.
func canonicalName(name string) string {
	if u, err := url.ParseRequestURI(name); err == nil {
		return u.RequestURI()
	}
	return name
}

func (r ref) url() string { return r.src.base + r.src.folder(r.move) + keyOf(r.href) }

// ptype returns the payload type that the downstream is told. A host that becomes a folder is a PathMetadata, which has the same members.
func (r ref) ptype() string {
	if r.kind == hostMetadata && r.move != (move{}) {
		return string(pathMetadata)
	}
	return r.kind.ptype()
}

// Page is a document for a downstream. It never changes.
type Page struct {
	Body []byte
	// PType is empty if it is not known.
	PType   string
	Expires time.Time
	NoStore bool
	// Warning says why the page is stale, or lacks some upstream's hosts.
	Warning error

	// err is set if there is no Body.
	err   error
	made  time.Time
	epoch int64
	links []ref
	// inlined has the documents that were copied into the page in place of their links.
	inlined map[document]bool
	// unread has the sources of which a document could not be read, so that inlined may lack some.
	unread map[*source]bool
}

func newPage(epoch int64) *Page {
	return &Page{made: time.Now(), epoch: epoch, Expires: time.Now().Add(365 * 24 * time.Hour), inlined: map[document]bool{}, unread: map[*source]bool{}}
}

// document identifies one of an upstream's documents.
type document struct {
	src *source
	key string
}

// pageBuilder makes a Page of one source's documents. The builders of an index share the page and mu.
type pageBuilder struct {
	ctx context.Context
	src *source
	mu  *sync.Mutex
	*Page
	// tree is that of the downstream that the page is for.
	tree *tree
}

// link records that the page links to a document.
func (d *pageBuilder) link(href string, k kind, m move) ref {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.links = append(d.links, ref{d.src, m, href, k})
	return d.links[len(d.links)-1]
}

// read returns a document, and shortens the page's lifetime to the document's.
func (d *pageBuilder) read(href string, k kind, inlined bool) (*peer.Doc, error) {
	doc, err := d.src.get(d.ctx, href, k)
	d.mu.Lock()
	defer d.mu.Unlock()
	if inlined {
		d.inlined[document{d.src, keyOf(href)}] = true
	}
	if err != nil {
		d.unread[d.src] = true
		return nil, err
	}
	d.NoStore = d.NoStore || doc.NoStore
	if doc.Expires.Before(d.Expires) {
		d.Expires = doc.Expires
	}
	if doc.FetchErr != nil {
		d.Warning = fmt.Errorf("%s: %w", href, doc.FetchErr)
	}
	return doc, nil
}

func (d *pageBuilder) walker(doc *peer.Doc, href string, m move) walker {
	return walker{base: doc.URL, hosts: d.src.Metadata.Scope, move: m, page: d, within: []string{href}}
}

// render makes the page of one linked document.
func (d *pageBuilder) render(r ref) (jsontext.Value, error) {
	doc, err := d.read(r.href, r.kind, false)
	if err != nil {
		return nil, err
	}
	body, err := d.walker(doc, r.href, r.move).value("", r.kind, doc.Body)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.href, err)
	}
	o := objectOf(body)
	d.PType = cmp.Or(r.ptype(), o.text("generic-metadata-type"), doc.PType)
	if !ptypeForm().MatchString(d.PType) {
		d.PType = ""
	}
	return body, nil
}
