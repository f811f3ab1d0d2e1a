package endcdn

import (
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/cache"
	"github.com/tcdn/tcdn/rewrite"
)

// CCIDHeader is where an origin gives an object's Content Collection ID.
const CCIDHeader = "Content-Collection"

// keyOf escapes what is not ASCII, as a browser does before it asks.
func keyOf(u rewrite.URL) string { return text.Escape(u.Key(), "") }

// Look returns HIT, STALE or MISS for an object, and does not fetch it.
func (e *Edge) Look(u rewrite.URL) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	_, state := e.cache.Look(keyOf(u))
	return state
}

// Stock makes the cache hold these objects, fresh, and no others.
func (e *Edge) Stock(urls ...rewrite.URL) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.cache = cache.Cache[string]{}
	for _, u := range urls {
		e.fill(u)
	}
}

// Origin has every object. An object's folder is its CCID.
func Origin(w http.ResponseWriter, r *http.Request) {
	w.Header().Set(CCIDHeader, path.Base(path.Dir(r.URL.Path)))
	_, _ = fmt.Fprintf(w, "This is %s.\n", path.Base(r.URL.Path)) // It writes to memory.
}

// serveContent says in X-Cache whether it had the object. A request with
// "Cache-Control: only-if-cached" looks without filling.
func (e *Edge) serveContent(w http.ResponseWriter, r *http.Request) {
	u, err := rewrite.ParseURL("https://" + r.Host + r.URL.RequestURI())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	o, state := e.cache.Look(keyOf(u))
	w.Header().Set("X-Cache", state)
	if state != cache.Hit {
		if r.Header.Get("Cache-Control") == "only-if-cached" {
			w.WriteHeader(http.StatusGatewayTimeout)
			return
		}
		o = e.fill(u)
		if o == nil {
			http.NotFound(w, r)
			return
		}
	}
	w.Header().Set("Age", o.Age())
	w.Header().Set("Content-Type", "application/octet-stream")
	if o.Content != nil {
		_, _ = w.Write(o.Content.Body.Bytes()) // The viewer has gone.
	}
}

// fill returns nil if the origin does not have the object.
func (e *Edge) fill(u rewrite.URL) *cache.Object {
	if e.Origin == nil {
		return e.cache.Put(keyOf(u), u.String(), nil)
	}
	req, err := http.NewRequest(http.MethodGet, u.String(), http.NoBody)
	if err != nil {
		return nil
	}
	content := cache.Fetch(e.Origin, req)
	if content.Code != http.StatusOK {
		return nil
	}
	return e.cache.Put(keyOf(u), u.String(), content)
}

func ccidOf(o *cache.Object) string {
	if o.Content == nil {
		return ""
	}
	return o.Content.Header().Get(CCIDHeader)
}

// execute carries a trigger out, and finishes it.
func (e *Edge) execute(j *Job) {
	var objects int64
	for _, spec := range j.Trigger.Specs {
		done, failed := e.apply(j.Trigger.Action, spec)
		objects += done
		if failed != nil {
			fault := cdni.Error{Code: cdni.ECDN, Description: "a cache refused " + failed[0], Objects: failed}
			if j.Trigger.Action == cdni.Preposition {
				fault.Code, fault.Description = cdni.EContent, "cannot fetch "+failed[0]
			}
			// RFC 8007 has no member for a PID.
			if e.Dialect != cdni.V1 {
				fault.CDN = e.PID
			}
			spec.Values = failed
			fault.Specs = []cdni.Spec{spec}
			j.Status.Errors = append(j.Status.Errors, fault)
		}
	}
	j.become(cdni.Complete)
	j.Status.Counts = cdni.Counts{Objects: &objects, Nodes: new(int64(1))}
	if j.Status.Errors != nil {
		j.Status.State = cdni.Failed
	} else if e.faults.Processed {
		j.Status.State = cdni.Processed
	}
}

// apply returns how many objects a spec touched, and the URLs that failed.
func (e *Edge) apply(action cdni.Action, spec cdni.Spec) (done int64, failed []string) {
	if spec.Subject == cdni.Metadata && action != cdni.Preposition && e.ExpireMetadata != nil {
		selects := cache.Selector(spec)
		e.ExpireMetadata(func(url string) bool {
			return slices.Contains(spec.Values, url) || spec.Type != cdni.URLs && selects(url, "")
		}, action == cdni.Purge)
	}
	soft := action != cdni.Purge
	if spec.Type != cdni.URLs && spec.Type != cdni.ObjectList {
		if spec.Subject != cdni.Content || e.faults.Lies {
			return 0, nil
		}
		selects := cache.Selector(spec)
		return e.cache.EvictFunc(soft, func(_ string, o *cache.Object) bool { return selects(o.URL, ccidOf(o)) }), nil
	}
	urls := slices.Clone(spec.Values)
	for _, o := range spec.Objects {
		named, ok := e.named(o)
		urls = append(urls, named...)
		if !ok {
			failed = append(failed, o.Href)
		}
	}
	for _, text := range urls {
		u, err := rewrite.ParseURL(text)
		switch {
		case err != nil || e.faults.Refuse != "" && strings.Contains(text, e.faults.Refuse):
			failed = append(failed, text)
		case spec.Subject != cdni.Content:
		case action != cdni.Preposition:
			if !e.faults.Lies && e.cache.Evict(soft, keyOf(u)) {
				done++
			}
		case e.fill(u) == nil:
			failed = append(failed, text)
		default:
			done++
		}
	}
	return done, failed
}
