package fake

import (
	"fmt"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"
)

// Object is a cache key. Rest is the path and query, and Variant all else that the key has.
type Object struct{ Scheme, Host, Rest, Variant string }

// Path is without the query.
func (o Object) Path() string {
	p, _, _ := strings.Cut(o.Rest, "?")
	return p
}

// Keeping returns the path with only some of the parameters.
func (o Object) Keeping(keeps func(name string) bool) string {
	rest, separator := o.Path(), "?"
	for _, parameter := range strings.FieldsFunc(o.Rest[len(rest):], func(r rune) bool { return r == '?' || r == '&' }) {
		if keeps(strings.Split(parameter, "=")[0]) {
			rest, separator = rest+separator+parameter, "&"
		}
	}
	return rest
}

// Tag is the name of the object's folder.
func (o Object) Tag() string { return path.Base(path.Dir(o.Path())) }

// Schemeless is an API.Key.
func Schemeless(o Object, _ http.Header, _ Quirks) Object {
	o.Scheme = ""
	return o
}

type stored struct {
	at    time.Time
	stale bool
}

func (c *CDN) key(url string, h http.Header) (o Object) {
	o.Scheme, url, _ = strings.Cut(url, "://")
	o.Host, o.Rest, _ = strings.Cut(url, "/")
	o.Rest = "/" + o.Rest
	if c.api.Key != nil {
		return c.api.Key(o, h, c.quirks)
	}
	return o
}

// Get is a viewer's request, whose header has names and values by turns. It returns HIT, STALE or MISS, and leaves the object fresh.
func (c *CDN) Get(url string, header ...string) string {
	h := http.Header{}
	for pair := range slices.Chunk(header, 2) {
		h.Set(pair[0], pair[1])
	}
	source, _ := c.view(url, h)
	return source
}

func (c *CDN) view(url string, h http.Header) (source string, age time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.finishJobs()
	o := c.key(url, h)
	was, held := c.objects[o]
	if held && !was.stale {
		return "HIT", time.Since(was.at)
	}
	c.objects[o] = (stored{at: time.Now()})
	if held {
		return "STALE", 0
	}
	return "MISS", 0
}

// Edge serves viewers from the cache, as if by HTTPS.
func (c *CDN) Edge(w http.ResponseWriter, r *http.Request) {
	source, age := c.view("https://"+r.Host+r.RequestURI, r.Header)
	w.Header().Set("X-Cache", source)
	w.Header().Set("Age", fmt.Sprint(int(age.Seconds())))
}

func (c *CDN) evict(soft bool, selects func(Object) bool) {
	for o, was := range c.objects {
		if selects(o) && !c.quirks.Lies {
			c.objects[o] = (stored{was.at, true})
			if !soft {
				delete(c.objects, o)
			}
		}
	}
}

// Job is an operation. It takes effect only when it ends.
type Job struct {
	ID      int
	Created time.Time
	// Key is the caller's name for it, or a stand-in's own note.
	Key           string
	Values        []string
	Done, Aborted bool

	due     time.Time
	selects func(Object) bool
}

func (c *CDN) finishJobs() {
	for _, j := range c.jobs {
		if !j.Done && !j.due.After(time.Now()) {
			j.Done = true
			if !j.Aborted {
				c.evict(false, j.selects)
			}
		}
	}
}
