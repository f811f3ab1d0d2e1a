// Package cache is the cache behind every mock in the lab, whether it speaks CI/T or a vendor's API.
//
// An object stays fresh until it is evicted: nothing expires, and there is no limit of size. So
// whatever a viewer misses, a trigger has removed. A Cache has no lock, and its owner guards it.
package cache

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"time"
)

// The states of a key, as X-Cache gives them.
const (
	Hit   = "HIT"
	Stale = "STALE"
	Miss  = "MISS"
)

// Object is a cached copy.
type Object struct {
	// URL is the one that it was fetched by.
	URL string
	// Content is the origin's answer. It is nil if no origin was asked.
	Content *httptest.ResponseRecorder

	fetched time.Time
	stale   bool
}

// Age returns the value of an Age header.
func (o *Object) Age() string { return strconv.Itoa(int(time.Since(o.fetched).Seconds())) }

// Fetch returns an origin's answer to a request.
func Fetch(origin http.Handler, r *http.Request) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	origin.ServeHTTP(answer, r)
	return answer
}

// Cache holds objects by its owner's kind of key. The zero value is empty.
type Cache[K comparable] struct{ objects map[K]*Object }

// Look returns the object of a key, which is nil for a Miss, and its state.
func (c *Cache[K]) Look(key K) (o *Object, state string) {
	o = c.objects[key]
	switch {
	case o == nil:
		return nil, Miss
	case o.stale:
		return o, Stale
	}
	return o, Hit
}

// Put stores a fresh object, in place of any other with that key.
func (c *Cache[K]) Put(key K, url string, content *httptest.ResponseRecorder) *Object {
	if c.objects == nil {
		c.objects = map[K]*Object{}
	}
	c.objects[key] = &Object{URL: url, Content: content, fetched: time.Now()}
	return c.objects[key]
}

// Evict removes an object, or marks it stale if soft is set. It reports whether there was one.
func (c *Cache[K]) Evict(soft bool, key K) bool {
	o := c.objects[key]
	if o != nil && soft {
		o.stale = true
	} else {
		delete(c.objects, key)
	}
	return o != nil
}

// EvictFunc evicts each object that is selected, and returns how many those were.
func (c *Cache[K]) EvictFunc(soft bool, selects func(K, *Object) bool) (n int64) {
	for key, o := range c.objects {
		if selects(key, o) {
			c.Evict(soft, key)
			n++
		}
	}
	return n
}
