package transcript

import (
	"context"
	"errors"
	"strings"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// What stands for an origin's lists, a mirror of metadata, and a vendor's limits.

type lists map[string]indirect.Listing

// list URL URL… publishes the first, with the others in it. error= gives it the code of one, and the flag live makes it a window.
func (x *example) list(w *words) {
	var l indirect.Listing
	url := absolute(w.next())
	for _, code := range list[cdni.Code](w, "error") {
		l.Errors = append(l.Errors, cdni.Error{Code: code, Description: "some of the list cannot be read"})
	}
	if w.flag("live") {
		l.Live = "it is live"
	}
	for _, item := range w.rest() {
		l.URLs = append(l.URLs, absolute(item))
	}
	x.lists[url] = l
}

func (l lists) Expand(_ context.Context, _ rewrite.Scope, objects []cdni.Object) (found []indirect.Listing) {
	for _, o := range objects {
		found = append(found, l[o.Href])
	}
	return found
}

// mirror names an object by its path below tcdn.test, and cannot act on one whose name ends in "bad".
type mirror struct {
	x     *example
	holds rewrite.Scope
}

func (m mirror) Holds() rewrite.Scope { return m.holds }

func (m mirror) Act(_ context.Context, action cdni.Action, items []indirect.Selector) []error {
	m.x.print("the mirror is told to %s %d", action, len(items))
	errs := make([]error, len(items))
	for i, item := range items {
		if item.Pattern == nil && item.Regex == nil && strings.HasSuffix(item.URL.String(), "bad") {
			errs[i] = &rewrite.Error{Code: cdni.EMeta, Cause: "it cannot be fetched"}
		}
	}
	return errs
}

func (mirror) Names(_ context.Context, downstream string, _ cdni.Action, items []indirect.Selector) []indirect.Names {
	names, root := make([]indirect.Names, len(items)), "https://tcdn.test/"+downstream
	for i, item := range items {
		if item.Pattern == nil && item.Regex == nil {
			url := item.URL.String()
			names[i].URLs = []string{root + url[strings.LastIndex(url, "/"):]}
		} else {
			names[i] = indirect.Names{URLs: []string{root + "/index"}, Patterns: []string{root + "/paths/*"}}
		}
	}
	return names
}

// vendor purges URLs, ten to a request, and prefixes. For a CCID it can only purge everything.
type vendor struct{}

func (vendor) Fit(_ cdni.Action, one cdni.Spec, _ rewrite.Scope) (rewrite.Fit, error) {
	switch prefix, rest, _ := strings.Cut(one.Match.Expr, "*"); {
	case one.Type == cdni.Regex:
		return rewrite.Fit{}, errors.New("it has no regexes")
	case one.Type == cdni.CCIDs:
		return rewrite.Fit{Breadth: rewrite.Everything, Cause: "it has no tags", Instead: &one}, nil
	case rest != "":
		one.Match.Expr = prefix + "*"
		return rewrite.Fit{Instead: &one, Breadth: rewrite.ByPrefix, Prefix: prefix, Cause: "it has only prefixes"}, nil
	}
	return rewrite.Fit{Load: 0.1}, nil
}
