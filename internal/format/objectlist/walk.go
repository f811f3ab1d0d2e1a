package objectlist

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	// parallel is how many documents of one trigger are fetched at once.
	parallel = 4
	// meanURL is the bytes allowed for each URL that Limits allows. A short
	// template can stand for a great many long URLs.
	meanURL = 256
	// perURL is the bytes that a URL is counted as, beyond its own.
	perURL = 32
	// stepsPerURL bounds the work that finds no new URL, such as on byte ranges of one file, or on another CDN's segments.
	stepsPerURL = 8
)

// walk is the work on one list and those that it leads to, level by level.
type walk struct {
	*expansion
	findings
	root           string
	listed, opened map[string]bool
	next           []link
	// stopped is the limit that has ended it.
	stopped *limitError
}

// link is a document that is yet to be fetched.
type link struct {
	href string
	kind cdni.ObjectType
	// parse is nil for the parser of its kind.
	parse parser
	// rendition is what the document above it has called it.
	rendition string
	// variables are those that an HLS playlist may import.
	variables map[string]string
	// beside is set if it was named by an equal, as another place of an MPD or another rendition. Those that it
	// names so in turn are not fetched, since a server that makes a new session for each request would lead on for ever.
	beside bool
}

func (e *expansion) walk(list cdni.Object) indirect.Listing {
	w := &walk{expansion: e, root: list.Href, listed: map[string]bool{}, opened: map[string]bool{}}
	w.object(list, "")
	for depth := 0; len(w.next) > 0 && w.goesOn(); depth++ {
		if depth == w.Limits.Depth {
			w.stop("the lists nest more than %d deep", w.Limits.Depth)
		}
		level := w.next
		w.next = nil
		for links := range slices.Chunk(level, parallel) {
			if w.goesOn() {
				w.read(links)
			}
		}
	}
	listing := w.listing()
	if !w.goesOn() {
		listing = indirect.Listing{Errors: append(listing.Errors, cdni.Error{Code: cdni.EReject, Description: w.stopped.what})}
	}
	return listing
}

func (w *walk) stop(format string, limit int) {
	if w.stopped == nil {
		w.stopped = &limitError{fmt.Sprintf(format, limit)}
	}
}

// goesOn is false once a limit has been passed. Parsers then return as soon as they can.
func (w *walk) goesOn() bool {
	if w.stopped == nil && w.ctx.Err() != nil {
		w.stopped = &limitError{context.Cause(w.ctx).Error()}
	}
	return w.stopped == nil
}

// step accounts for work that may find nothing, and reports whether there may be more.
func (w *walk) step() bool {
	w.steps++
	if w.steps > stepsPerURL*w.Limits.URLs {
		w.stop("the lists have more than %d parts", stepsPerURL*w.Limits.URLs)
	}
	return w.goesOn()
}

// read fetches documents together, and parses them in order.
func (w *walk) read(links []link) {
	answers, errs := make([]fetched, len(links)), make([]error, len(links))
	var fetches errgroup.Group
	for i, l := range links {
		fetches.Go(func() error {
			answers[i], errs[i] = w.fetch(l.href)
			return nil
		})
	}
	_ = fetches.Wait() // Each has its own error.
	for i, l := range links {
		d := &document{walk: w, link: l, fetched: answers[i]}
		if !d.arrived(errs[i]) {
			continue
		}
		parse := l.parse
		if parse == nil {
			parse = parserOf(l.kind)
		}
		d.report(parse(d))
	}
}

// isContent tells a manifest, which viewers fetch, from a list that only serves the trigger.
func isContent(t cdni.ObjectType) bool { return t != cdni.JSONList && t != cdni.TextList }

// object takes one that a trigger or a plain list gives whole.
func (w *walk) object(o cdni.Object, rendition string) {
	href, _, _ := strings.Cut(o.Href, "#")
	switch _, err := rewrite.ParseURL(href); {
	case err != nil:
		w.step()
		w.fail(cdni.ESpec, err, fmt.Sprintf("%.1024s", href))
	case !o.IsList():
		w.add(href, rendition)
	case parserOf(o.Type) == nil:
		w.step()
		w.fail(cdni.ESpec, fmt.Errorf("the object type %.40q is not supported", o.Type), href)
	default:
		w.open(link{href: href, kind: o.Type})
	}
}

// owned reports a URL that is another's. One that is no URL at all is for the caller to report.
func (w *walk) owned(href string) (key string, ok bool) {
	u, err := rewrite.ParseURL(href)
	if !w.step() || err != nil {
		return "", false
	}
	if !w.owns.Has(u) {
		w.foreign(u)
		return "", false
	}
	return u.Key(), true
}

// add lists a URL once, and reports whether it is the upstream's.
func (w *walk) add(href, rendition string) bool {
	key, ok := w.owned(href)
	if !ok || w.listed[key] {
		return ok
	}
	w.urls++
	if w.urls > w.Limits.URLs {
		w.stop("the lists name more than %d URLs", w.Limits.URLs)
	}
	w.bytes += len(href)
	if w.bytes > w.Limits.URLs*meanURL {
		w.stop("the URLs in the lists come to more than %d bytes", w.Limits.URLs*meanURL)
	}
	w.allowed.grow(w.ctx, len(href)+perURL)
	w.listed[key], w.found = true, append(w.found, href)
	w.count(rendition, "", href)
	return true
}

// open queues a document, unless it has been before. A list that leads back to itself has nothing more to add.
func (w *walk) open(l link) {
	key, ok := w.owned(l.href)
	if ok && isContent(l.kind) {
		w.add(l.href, l.rendition)
	}
	key = string(l.kind) + " " + key
	if ok && !w.opened[key] && w.mayFetch() {
		w.opened[key], w.next = true, append(w.next, l)
	}
}

func (w *walk) mayFetch() bool {
	w.documents++
	if w.documents > w.Limits.Documents {
		w.stop("the lists lead to more than %d documents", w.Limits.Documents)
	}
	return w.goesOn()
}

// arrived deals with the outcome of a document's fetch, and reports whether there is a body to parse.
func (d *document) arrived(err error) bool {
	if limit, ok := errors.AsType[*limitError](err); ok && d.stopped == nil {
		d.stopped = limit
	}
	for _, href := range d.redirects { // It may be cached under each of its names.
		if isContent(d.kind) {
			d.add(href, d.rendition)
		}
	}
	if stranger, ok := errors.AsType[foreignRedirect](err); ok {
		d.foreign(stranger.to)
	} else {
		d.report(err)
	}
	return err == nil && d.goesOn()
}
