package endcdn

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
)

// CCIDHeader is where an origin gives an object's Content Collection ID.
const CCIDHeader = "Content-Collection"

type object struct {
	url     rewrite.URL
	body    []byte
	ccid    string
	stale   bool
	fetched time.Time
}

func (o *object) verdict() string {
	switch {
	case o == nil:
		return "MISS"
	case o.stale:
		return "STALE"
	}
	return "HIT"
}

// Look returns HIT, STALE or MISS for an object, and does not fetch it.
func (e *Edge) Look(u rewrite.URL) string {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.cache[u.Key()].verdict()
}

// Stock makes the cache hold these objects, fresh, and no others.
func (e *Edge) Stock(urls ...rewrite.URL) {
	e.mu.Lock()
	defer e.mu.Unlock()
	clear(e.cache)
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
	o := e.cache[u.Key()]
	verdict := o.verdict()
	w.Header().Set("X-Cache", verdict)
	if verdict != "HIT" {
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
	w.Header().Set("Age", strconv.Itoa(int(time.Since(o.fetched).Seconds())))
	w.Header().Set("Content-Type", "application/octet-stream")
	_, _ = w.Write(o.body) // The viewer has gone.
}

// fill returns nil if the origin does not have the object.
func (e *Edge) fill(u rewrite.URL) *object {
	o := &object{url: u, fetched: time.Now()}
	if e.Origin != nil {
		req, err := http.NewRequest(http.MethodGet, u.String(), http.NoBody)
		if err != nil {
			return nil
		}
		answer := httptest.NewRecorder()
		e.Origin.ServeHTTP(answer, req)
		if answer.Code != http.StatusOK {
			return nil
		}
		o.body, o.ccid = answer.Body.Bytes(), answer.Header().Get(CCIDHeader)
	}
	if e.cache == nil {
		e.cache = map[string]*object{}
	}
	e.cache[u.Key()] = o
	return o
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
		asContent := spec
		asContent.Subject = cdni.Content
		selects := selector(asContent)
		e.ExpireMetadata(func(url string) bool {
			u, err := rewrite.ParseURL(url)
			return err == nil && (slices.Contains(spec.Values, url) || selects(&object{url: u}))
		}, action == cdni.Purge)
	}
	evict := func(key string) {
		if o := e.cache[key]; o != nil && !e.faults.Lies {
			done, o.stale = done+1, true
			if action == cdni.Purge {
				delete(e.cache, key)
			}
		}
	}
	if spec.Type != cdni.URLs && spec.Type != cdni.ObjectList {
		selects := selector(spec)
		for key, o := range e.cache {
			if selects(o) {
				evict(key)
			}
		}
		return done, nil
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
			evict(u.Key())
		case e.fill(u) == nil:
			failed = append(failed, text)
		default:
			done++
		}
	}
	return done, failed
}

func selector(spec cdni.Spec) func(*object) bool {
	switch {
	case spec.Subject != cdni.Content:
	case spec.Type == cdni.CCIDs:
		return func(o *object) bool { return slices.Contains(spec.Values, o.ccid) }
	case spec.Type == cdni.Pattern:
		if p, err := rewrite.ParsePattern(spec.Match); err == nil {
			return func(o *object) bool { return p.Matches(o.url) }
		}
	case spec.Type == cdni.Regex:
		if r, err := rewrite.ParseRegex(spec.Match); err == nil {
			return func(o *object) bool { return r.Matches(o.url) }
		}
	}
	return func(*object) bool { return false }
}
