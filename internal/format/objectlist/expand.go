// Package objectlist turns manifests and lists into the URLs that they name. It
// fetches only what the upstream owns, and within limits.
package objectlist

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// Limits bound the expansion of one trigger.
type Limits struct {
	// Size is the bytes of one document.
	Size int64
	// Depth is how many lists may lead to one another.
	Depth           int
	Documents, URLs int
	Time            time.Duration
}

const (
	// parallel is how many documents of one trigger are fetched at once.
	parallel = 4
	// meanURL is the bytes allowed for each URL that Limits allows. A short
	// template can stand for a great many long URLs.
	meanURL = 256
	// perURL is the bytes that a URL is counted as, beyond its own.
	perURL = 32
	// maxErrors is for one list. The rest add nothing to its having failed.
	maxErrors = 100
)

// Expander implements cascade.Expander.
type Expander struct {
	// Transport decides which addresses may be reached. See Guard.
	Transport http.RoundTripper
	Limits    Limits
}

// entry is something that a document names.
type entry struct {
	cdni.Object
	// ifOwned marks a key or the like, which is often not the CDN's to cache.
	ifOwned bool
	// idle marks no entry at all, but a step of work.
	idle bool
}

// emitter takes an entry, and returns an error if there must be no more.
type emitter func(entry) error

// parsers read a document that was fetched from base.
var parsers = map[cdni.ObjectType]func(body []byte, base string, emit emitter) error{
	cdni.HLS: parseHLS, cdni.DASH: parseDASH, cdni.Smooth: parseSmooth, cdni.JSONList: parseJSON, cdni.TextList: parseText,
}

// expansion is the work on one trigger.
type expansion struct {
	*Expander
	owns                          rewrite.Scope
	documents, urls, bytes, steps int
	// expired returns why there is no time left, or nil.
	expired func() error
	// grow returns once there is memory for some more bytes.
	grow func(bytes int)
}

// limitError ends the expansion of a list.
type limitError struct{ what string }

func (e *limitError) Error() string { return e.what }

// Expand implements cascade.Expander.
func (x *Expander) Expand(ctx context.Context, owns rewrite.Scope, lists []cdni.Object) []cascade.Listing {
	ctx, allowed, end := allow(ctx, x.Limits.Time)
	defer end()
	e := &expansion{Expander: x, owns: owns, expired: func() error { return context.Cause(ctx) }, grow: func(bytes int) { allowed.grow(ctx, bytes) }}
	listings := make([]cascade.Listing, len(lists))
	for i, list := range lists {
		w := walk{expansion: e, listed: map[string]bool{}, opened: map[string]bool{}}
		if err := w.run(ctx, list); err != nil {
			w.URLs, w.Errors = nil, append(w.Errors, cdni.Error{Code: cdni.EReject, Description: err.Error()})
		}
		listings[i] = w.Listing
	}
	return listings
}

// walk is the work on one list and those that it leads to, level by level.
type walk struct {
	*expansion
	cascade.Listing
	listed, opened map[string]bool
	next           []cdni.Object
}

func (w *walk) run(ctx context.Context, list cdni.Object) error {
	if err := w.add(entry{Object: list}); err != nil {
		return err
	}
	for depth := 0; len(w.next) > 0; depth++ {
		if depth == w.Limits.Depth {
			return &limitError{fmt.Sprintf("the lists nest more than %d deep", w.Limits.Depth)}
		}
		level := w.next
		for w.next = nil; len(level) > 0; level = level[min(parallel, len(level)):] {
			if err := w.open(ctx, level[:min(parallel, len(level))]); err != nil {
				return err
			}
		}
	}
	return nil
}

// open fetches lists together, and reads them in order.
func (w *walk) open(ctx context.Context, lists []cdni.Object) error {
	documents, errs := make([]document, len(lists)), make([]error, len(lists))
	var fetches errgroup.Group
	for i, list := range lists {
		fetches.Go(func() error {
			documents[i], errs[i] = w.fetch(ctx, list.Href)
			return nil
		})
	}
	_ = fetches.Wait() // Each has its own error.
	for i, list := range lists {
		err := errs[i]
		if err == nil && isContent(list.Type) {
			// After a redirect, it is cached under its new name too.
			err = w.add(entry{Object: cdni.Object{Href: documents[i].location}})
		}
		if err == nil {
			err = parsers[list.Type](documents[i].body, documents[i].location, w.add)
		}
		if limit, ok := errors.AsType[*limitError](errors.Join(err, context.Cause(ctx))); ok {
			return limit
		}
		if err != nil {
			w.fail(cdni.EContent, fmt.Errorf("the %s list %s: %w", list.Type, list.Href, err), list.Href)
		}
	}
	return nil
}

// isContent tells a manifest, which viewers fetch, from a list that only
// serves the trigger.
func isContent(t cdni.ObjectType) bool { return t != cdni.JSONList && t != cdni.TextList }

func (w *walk) fail(code cdni.Code, err error, object string) {
	if e, ok := errors.AsType[*rewrite.Error](err); ok && e.Code == cdni.EPerm {
		code = e.Code
	}
	// An eperm fails the whole trigger, so the first is kept wherever it comes.
	if len(w.Errors) < maxErrors || code == cdni.EPerm && w.Errors[len(w.Errors)-1].Code != code {
		w.Errors = append(w.Errors, cdni.Error{Code: code, Description: err.Error(), Objects: []string{object}})
	}
}

var errNotOwned = &rewrite.Error{Code: cdni.EPerm, Cause: "a list leads to content that does not belong to the upstream CDN that sent the trigger"}

func (e *expansion) check(href string) (rewrite.URL, error) {
	u, err := rewrite.ParseURL(href)
	if err == nil && !e.owns.Has(u) {
		return u, errNotOwned
	}
	return u, err
}

// add counts every entry, so that a document cannot repeat one without end.
func (w *walk) add(e entry) error {
	if err := w.expired(); err != nil {
		return err
	}
	if e.idle {
		if w.steps++; w.steps > 4*w.Limits.URLs {
			return &limitError{fmt.Sprintf("the lists have more than %d parts", 4*w.Limits.URLs)}
		}
		return nil
	}
	if w.urls++; w.urls > w.Limits.URLs {
		return &limitError{fmt.Sprintf("the lists name more than %d URLs", w.Limits.URLs)}
	}
	href, _, _ := strings.Cut(e.Href, "#")
	u, err := w.check(href)
	switch {
	case err != nil && e.ifOwned:
		return nil
	case err != nil:
		w.fail(cdni.ESpec, err, fmt.Sprintf("%.1024s", href))
		return nil
	case e.IsList() && parsers[e.Type] == nil:
		w.fail(cdni.ESpec, fmt.Errorf("the object type %.40q is not supported", e.Type), href)
		return nil
	}
	if isContent(e.Type) && !w.listed[u.Key()] {
		if w.bytes += len(href); w.bytes > w.Limits.URLs*meanURL {
			return &limitError{fmt.Sprintf("the URLs in the lists come to more than %d bytes", w.Limits.URLs*meanURL)}
		}
		w.grow(len(href) + perURL)
		w.listed[u.Key()], w.URLs = true, append(w.URLs, href)
	}
	// A list that leads back to itself has nothing more to add.
	if key := string(e.Type) + " " + u.Key(); e.IsList() && !w.opened[key] {
		if w.documents++; w.documents > w.Limits.Documents {
			return &limitError{fmt.Sprintf("the lists lead to more than %d documents", w.Limits.Documents)}
		}
		w.opened[key], w.next = true, append(w.next, cdni.Object{Href: href, Type: e.Type})
	}
	return nil
}

// link emits what a reference in a manifest names.
func (emit emitter) link(base, ref string) error {
	return emit(entry{Object: cdni.Object{Href: resolve(base, ref)}})
}

// step accounts for work that may find nothing.
func (emit emitter) step() error { return emit(entry{idle: true}) }
