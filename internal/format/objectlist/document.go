package objectlist

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// document is one that has been fetched, with the means for its parser to say what it has found.
type document struct {
	*walk
	link
	fetched
	// reports counts what it could not follow.
	reports int
}

// maxReports is for one document. The rest add nothing to its having failed.
const maxReports = 8

// report records something that may name objects, and cannot be followed. It does nothing for nil.
func (d *document) report(err error) {
	if err == nil || !d.step() {
		return
	}
	d.reports++
	if d.reports <= maxReports {
		d.fail(cdni.EContent, fmt.Errorf("the %s list %s: %w", d.kind, d.href, err), d.href)
	}
}

// address returns the URL that a reference names, or "" if it names none that can be cached.
func (d *document) address(base, ref string) string {
	href := resolve(base, ref)
	_, err := rewrite.ParseURL(href)
	switch {
	case err == nil:
		return href
	case len(ref) > len("data:") && strings.EqualFold(ref[:len("data:")], "data:"):
		d.skip("it is in the manifest itself", "data:")
	default:
		d.report(fmt.Errorf("%.100q: %w", ref, err))
	}
	return ""
}

// name lists an object.
func (d *document) name(base, ref string) {
	if href := d.address(base, ref); href != "" {
		d.add(href, d.rendition)
	}
}

// key lists a key only if it is the upstream's. Most are at a licence server, which is no CDN's to purge.
func (d *document) key(base, ref string) {
	href := resolve(base, ref)
	if u, err := rewrite.ParseURL(href); err == nil && d.owns.Has(u) {
		d.add(href, d.rendition)
	} else {
		d.skip("it is an encryption key on a host that is not the upstream's", href)
	}
}

// follow lists a document, and has it read later.
func (d *document) follow(base, ref string, l link) {
	l.href, l.rendition = d.address(base, ref), cmp.Or(l.rendition, d.rendition)
	switch {
	case l.href == "":
	case l.beside && d.beside:
		d.add(l.href, l.rendition)
	default:
		d.open(l)
	}
}

// include lists a document and fetches it now, for a parser that needs it in its place. It returns nil if it cannot be had.
func (d *document) include(ref string) []byte {
	other := &document{walk: d.walk, link: link{href: d.address(d.location, ref), kind: d.kind}}
	if other.href == "" || !d.add(other.href, "") || !d.mayFetch() {
		return nil
	}
	var err error
	other.fetched, err = d.fetch(other.href)
	if !other.arrived(err) {
		return nil
	}
	return append([]byte{}, other.body...)
}

// skip notes, for a dry run, a reference that names nothing to act on.
func (d *document) skip(why, ref string) {
	d.step()
	d.count("", why, ref)
}
