package metadata

import (
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/transit/peer"
	"github.com/tcdn/tcdn/rewrite"
)

// Resolve does as an end CDN would: it returns the GenericMetadata that holds for an
// object, by type in lower case (RFC 8006, section 3.3), or nil if its host has none.
func Resolve(ctx context.Context, from Upstream, content rewrite.URL) (map[string]jsontext.Value, error) {
	return (&source{Upstream: from}).resolve(ctx, content)
}

func (s *source) resolve(ctx context.Context, content rewrite.URL) (map[string]jsontext.Value, error) {
	d := &pageBuilder{ctx: ctx, src: s, mu: new(sync.Mutex), Page: newPage(0), tree: &tree{}}
	doc, err := d.read(s.Metadata.URL, hostIndex, false)
	if err != nil {
		return nil, err
	}
	host, path, _ := strings.Cut(content.Key(), "/")
	path, _, _ = strings.Cut("/"+path, "?")
	index := objectOf(doc.Body)
	w, match, err := d.walker(doc, s.Metadata.URL, move{}).first(hostMatch, index.get("hosts"), func(w walker, o object) (bool, error) {
		_, o, err := w.inlineObject("", hostMatch, o.json(), property{"host", "endpoint"})
		declared, _ := hostOf(o.text("host"))
		return declared == host, err
	})
	if match == nil {
		return nil, err
	}
	found := map[string]jsontext.Value{}
	for k, v := hostMetadata, match.get("host-metadata"); v != nil; k, v = pathMetadata, match.get("path-metadata") {
		var level object
		if w, level, err = w.inlineObject("", k, v); err != nil {
			return nil, err
		}
		own := map[string]bool{}
		_, _, err = w.first(generic, level.get("metadata"), func(w walker, o object) (bool, error) {
			_, o, err := w.inlineObject("", generic, o.json(), property{"generic-metadata-value", genericKind(o.text("generic-metadata-type"))})
			if name := strings.ToLower(o.text("generic-metadata-type")); err == nil && !own[name] {
				own[name], found[name] = true, o.json()
			}
			return false, err
		})
		if err == nil {
			w, match, err = w.first(pathMatch, level.get("paths"), func(w walker, o object) (bool, error) {
				_, p, err := w.inlineObject("", patternMatch, o.get("path-pattern"), property{"pattern", "pattern"}, property{"case-sensitive", "boolean"})
				return rewrite.MatchesPath(cdni.Match{Expr: p.text("pattern"), CaseSensitive: new(p.flag("case-sensitive", false))}, path), err
			})
		}
		if err != nil {
			return nil, err
		}
	}
	return found, nil
}

// first returns the first object of a list that fits, if any does.
func (w walker) first(of kind, list jsontext.Value, fits func(walker, object) (bool, error)) (walker, object, error) {
	w, list, err := w.inline("", "[]"+of, list)
	values, _ := peer.Decode[[]jsontext.Value]("", list) // It has been checked, or is absent.
	for i := 0; err == nil && i < len(values); i++ {
		inner, o, readErr := w.inlineObject(fmt.Sprintf("[%d]", i), of, values[i])
		ok := false
		err = readErr
		if err == nil {
			ok, err = fits(inner, o)
		}
		if ok && err == nil {
			return inner, o, nil
		}
	}
	return w, nil, err
}
