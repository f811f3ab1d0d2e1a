package metadata

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/exchange"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/footprint"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// maxDepth bounds the nesting of one document, with what is inlined in it.
const maxDepth = 64

// walker checks the values of one document, and returns them as a downstream is to have them.
type walker struct {
	// base is the document's URL, and hosts where its links may lead.
	base  string
	hosts rewrite.Scope
	move  move
	// page is nil if the walk only checks. Then no link is followed.
	page *pageBuilder
	// within has the URL of this document, after those of the documents that it is being inlined in.
	within []string
	depth  int
	// inAcquisitionAuth is set within an acquisition-auth, which is between the downstream and the source, and no concern of tcdn's tokens.
	inAcquisitionAuth bool
}

// check validates a document that has just been fetched, and follows none of its links.
func check(doc *peer.Doc, k kind, hosts rewrite.Scope) error {
	if want := k.ptype(); want != "" && doc.PType != "" && !strings.EqualFold(doc.PType, want) {
		return fmt.Errorf("it is of type %.60s, and not %s", doc.PType, want)
	}
	v, err := peer.Decode[jsontext.Value]("", doc.Body)
	if _, isLink := linkOf(v); isLink {
		return peer.ErrorAt("", "is only another link")
	}
	if err == nil {
		_, err = walker{base: doc.URL, hosts: hosts}.value("", k, v)
	}
	return err
}

// value checks and rewrites a value of a kind. at is its place in the document, for errors.
func (w walker) value(at string, k kind, v jsontext.Value) (jsontext.Value, error) {
	w.depth++
	if w.depth > maxDepth {
		return nil, peer.ErrorAt(at, "is nested more than %d deep", maxDepth)
	}
	o, isLink := linkOf(v)
	element, isList := strings.CutPrefix(string(k), "[]")
	switch {
	case isLink:
		return w.link(at, k, o)
	case isList || k == opaque && v.Kind() == '[':
		return w.list(at, kind(element), v)
	case k == opaque && v.Kind() != '{':
		return v, nil
	case k != opaque && k != generic && shapes[k] == nil:
		return v, checkSimple(at, k, v)
	case v.Kind() != '{':
		return nil, peer.ErrorAt(at, "must be an object")
	case k == generic, k == opaque && w.page != nil && o.text(typeMember) != "" && o.get(valueMember) != nil: // Later standards nest them.
		return w.generic(at, o)
	}
	return w.object(at, k, o)
}

func (w walker) list(at string, of kind, v jsontext.Value) (jsontext.Value, error) {
	if of == footprintKind && v.Kind() == '{' {
		v = array(v)
	}
	values, err := peer.Decode[[]jsontext.Value](at, v)
	var out []jsontext.Value
	for i := 0; err == nil && i < len(values); i++ {
		more := make([]jsontext.Value, 1)
		if at := fmt.Sprintf("%s[%d]", at, i); of == pathMatch && w.move.changesPath() {
			more, err = w.movePathMatch(at, values[i])
		} else {
			more[0], err = w.value(at, of, values[i])
		}
		out = append(out, more...)
	}
	if err != nil {
		return nil, err
	}
	return array(out...), nil
}

func (w walker) object(at string, k kind, o object) (_ jsontext.Value, err error) {
	kinds := map[string]kind{}
	for _, p := range shapes[k] {
		name, mandatory := strings.CutSuffix(p.name, "!")
		if o.get(name) != nil {
			kinds[name] = p.of
		} else if mandatory {
			return nil, peer.ErrorAt(at+"."+name, "is missing")
		}
	}
	if k == cacheKind && w.move != (move{}) {
		if o, err = w.moveCache(at, o); err != nil {
			return nil, err
		}
	}
	if w.signs() && (k == authKind || k == opaque) {
		if o, err = w.rewriteAuth(at, o); err != nil {
			return nil, err
		}
	}
	out := slices.Clone(o)
	for i, m := range o {
		of, known := kinds[m.name]
		if !known {
			of = opaque
		}
		inner, at := w, at+"."+m.name
		if w.signs() && m.name == "acquisition-auth" { // As a page of its own, it could not be told from one for delivery.
			inner.inAcquisitionAuth = true
			inner, m.value, err = inner.inline(at, of, m.value)
		}
		if err == nil {
			out[i].value, err = inner.value(at, of, m.value)
		}
		if err != nil {
			return nil, err
		}
	}
	if f, decodeErr := peer.Decode[footprint.Object](at, o.json()); k == footprintKind && decodeErr == nil && !strings.Contains(string(o.json()), `"href"`) {
		err = footprint.Check(at, f)
	}
	return out.json(), err
}

// target returns the absolute URL that a link leads to.
func (w walker) target(at string, k kind, link object) (string, error) {
	base, err := url.Parse(w.base)
	if err == nil {
		base, err = base.Parse(link.text("href"))
	}
	var u rewrite.URL
	if err == nil {
		base.Fragment = ""
		u, err = rewrite.ParseURL(base.String())
	}
	switch declared := link.text("type"); {
	case err != nil || link.text("href") == "":
		return "", peer.ErrorAt(at+".href", "is not an http or https URL")
	case !w.hosts.Has(u):
		return "", peer.ErrorAt(at+".href", "leads to %s, which is not among the upstream's metadata hosts", base.Host)
	case declared != "" && k.ptype() != "" && !strings.EqualFold(declared, k.ptype()):
		return "", peer.ErrorAt(at+".type", "is %.60q, where there must be an %s", declared, k)
	}
	return u.String(), nil
}

// link makes a link lead to tcdn.
func (w walker) link(at string, k kind, link object) (jsontext.Value, error) {
	href, err := w.target(at, k, link)
	if err != nil || w.page == nil {
		return link.json(), err
	}
	to := w.page.link(href, k, w.move)
	if k.ptype() != "" {
		link = link.with("type", text.Value(to.ptype()))
	}
	return link.with("href", text.Value(to.url())).json(), nil
}

// inline returns what a link leads to, with the walker of that document. Any other value is returned as it is.
func (w walker) inline(at string, k kind, v jsontext.Value) (walker, jsontext.Value, error) {
	link, isLink := linkOf(v)
	if !isLink {
		return w, v, nil
	}
	href, err := w.target(at, k, link)
	if err != nil {
		return w, nil, err
	}
	if slices.Contains(w.within, href) {
		return w, nil, cycleError(append(w.within[slices.Index(w.within, href):], href))
	}
	doc, err := w.page.read(href, k, true)
	if err != nil {
		return w, nil, err
	}
	w.base, w.within = doc.URL, append(slices.Clip(w.within), href)
	return w, doc.Body, nil
}

// inlineObject is inline for an object, and inlines some of its members too.
func (w walker) inlineObject(at string, k kind, v jsontext.Value, members ...property) (walker, object, error) {
	w, v, err := w.inline(at, k, v)
	o := objectOf(v) // It has been checked.
	for _, p := range members {
		v = o.get(p.name)
		if err == nil && v != nil {
			_, v, err = w.inline(at+"."+p.name, p.of, v)
			o = o.with(p.name, v)
		}
	}
	return w, o, err
}

// movePathMatch returns one PathMatch for each pattern that one becomes, which may be none.
func (w walker) movePathMatch(at string, v jsontext.Value) (all []jsontext.Value, err error) {
	w, match, err := w.inlineObject(at, pathMatch, v)
	if err != nil {
		return nil, err
	}
	_, pattern, err := w.inlineObject(at+".path-pattern", patternMatch, match.get("path-pattern"), property{"pattern", "pattern"}, property{"case-sensitive", "boolean"})
	if err != nil {
		return nil, err
	}
	moved, err := rewrite.PathPatterns(cdni.Match{Expr: pattern.text("pattern"), CaseSensitive: new(pattern.flag("case-sensitive", false))}, w.move.from, w.move.to)
	if err != nil || moved == nil {
		return nil, err
	}
	metadata, err := w.value(at+".path-metadata", pathMetadata, match.get("path-metadata"))
	for _, expr := range moved {
		all = append(all, match.with("path-pattern", pattern.with("pattern", text.Value(expr)).json()).with("path-metadata", metadata).json())
	}
	return all, err
}

// moveCache moves exclude-path-pattern. It is left out where that takes several patterns,
// or where another folder shares the host: its objects could get the same keys.
func (w walker) moveCache(at string, o object) (object, error) {
	const name = "exclude-path-pattern"
	_, o, err := w.inlineObject(at, cacheKind, o.json(), property{name, "pattern"})
	if err != nil || o.get(name) == nil {
		return o, err
	}
	moved, err := rewrite.PathPatterns(cdni.Match{Expr: o.text(name), CaseSensitive: new(true)}, w.move.from, w.move.to)
	if len(moved) != 1 || w.move.shared {
		return o.with(name, nil), err
	}
	return o.with(name, text.Value(moved[0])), nil
}

func cycleError(hrefs []string) error {
	return exchange.Fault("the links make a cycle: " + strings.Join(hrefs, " -> "))
}
