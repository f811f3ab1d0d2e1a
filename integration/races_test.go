package integration

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"path"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// eachWay returns a purge by URL, by pattern and by tag, for an object in a folder of its own.
func eachWay(folder string) (url string, triggers []*cdni.Trigger) {
	url = "https://w.test/" + folder + "/a"
	return url, []*cdni.Trigger{
		purge(url), matching(cdni.Pattern, "https://w.test/"+folder+"/*"), triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{folder}}),
	}
}

// inFlight starts a viewer's request, which the origin holds. end lets it finish.
func (c *cache) inFlight(url string, midway bool, headers ...string) (end func()) {
	reached, release := c.origin.holdOne(c.t, midway)
	var viewer sync.WaitGroup
	viewer.Go(func() {
		if _, err := c.request(url, headers...); err != nil {
			c.t.Error(err)
		}
	})
	<-reached
	return func() {
		release()
		viewer.Wait()
	}
}

func TestAFetchInFlightDoesNotOutliveAPurgeAtVarnish(t *testing.T) {
	t.Parallel()
	for name, own := range map[string]string{"streamed": "", "not streamed": "sub vcl_backend_response { set beresp.do_stream = false; }"} {
		c, _, client := cacheWith(t, "varnish", operator{after: own + `sub vcl_hash { hash_data(req.http.Device); }`})
		for i := range 6 {
			// tcdn's lookup is under another hash, so it does not wait, and the leg ends while the fetch goes on.
			url, triggers := eachWay(fmt.Sprint("f", i))
			end := c.inFlight(url, i >= 3, "Device: phone")
			finish(t, client, create(t, client, triggers[i%3]), "complete")
			if end(); c.get(url, "Device: phone") != "MISS" {
				t.Errorf("%s: purge %d has been outlived", name, i)
			}
		}

		// A fetch that a purge is not about is stored.
		end := c.inFlight(page, false)
		finish(t, client, create(t, client, purge("https://w.test/b")), "complete")
		finish(t, client, create(t, client, triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: []string{"blue"}})), "complete")
		end()
		c.expect("HIT", page)

		// The log has no room for all of these, so the one that matters has left it.
		url, _ := eachWay("red")
		tags := []string{"red"}
		for i := range 300 {
			tags = append(tags, fmt.Sprint("tag-", i))
		}
		end = c.inFlight(url, false)
		finish(t, client, create(t, client, triggerOf(cdni.Purge, cdni.Spec{Type: cdni.CCIDs, Values: tags})), "complete")
		end()
		c.expect("MISS", url)
	}
}

func TestAPurgeWaitsForAFetchAtTrafficServerAndHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	c, _, client := cacheWith(t, "trafficserver", operator{keys: ", timeout: 500ms"})
	c.fill(page + "2")
	end := c.inFlight(page, false)
	location := create(t, client, purge(page))
	waitsFor(t, client, location, "no answer in time")
	finish(t, client, create(t, client, purge(page+"2")), "complete")
	c.expect("MISS", page+"2")
	end()
	finish(t, client, location, "complete")
	c.expect("MISS", page)
}

// Writers publish a version and purge it, while readers keep fetches in flight under several keys.
func TestNoReaderSeesAnOldVersionAfterComplete(t *testing.T) {
	t.Parallel()
	const device = `sub vcl_hash { hash_data(req.http.Device); }`
	t.Run("varnish", func(t *testing.T) { raceReaders(t, "varnish", operator{after: device}) })
	t.Run("varnish without streaming", func(t *testing.T) {
		raceReaders(t, "varnish", operator{after: device + "sub vcl_backend_response { set beresp.do_stream = false; }"})
	})
	t.Run("nginx", func(t *testing.T) { raceReaders(t, "nginx", operator{key: "$host$request_uri$http_device"}) })
}

func raceReaders(t *testing.T, kind string, own operator) {
	const objects, readers, rounds = 3, 6, 60
	c, _, client := cacheWith(t, kind, own)
	// published is at the origin, and purged is the last version whose purge is complete.
	var published, purged [objects]atomic.Int64
	var delays struct {
		sync.Mutex
		*rand.Rand
	}
	delays.Rand = rand.New(rand.NewPCG(8007, 0))
	c.origin.with(func(w http.ResponseWriter, r *http.Request) {
		i, _ := strconv.Atoi(path.Base(path.Dir(r.URL.Path))) // Each folder is a number.
		w.Header().Set("Version", strconv.FormatInt(published[i].Load(), 10))
		delays.Lock()
		delay := time.Duration(delays.IntN(30)) * time.Millisecond
		delays.Unlock()
		time.Sleep(delay) // The origin is slow. No outcome depends on how slow.
	})
	var writing, reading sync.WaitGroup
	var done atomic.Bool
	var reads atomic.Int64
	for seed := range uint64(readers) {
		reading.Go(func() {
			for random := rand.New(rand.NewPCG(8007, seed+1)); !done.Load(); reads.Add(1) {
				i := random.IntN(objects)
				url := fmt.Sprintf("%s://w.test/%d/a", []string{"http", "https"}[random.IntN(2)], i)
				least := purged[i].Load()
				header, err := c.request(url, fmt.Sprint("Device: ", random.IntN(2)))
				if version, _ := strconv.ParseInt(header.Get("Version"), 10, 64); err != nil || version < least {
					t.Errorf("%s is version %d after the purge of %d was complete: %v", url, version, least, err)
					return
				}
			}
		})
	}
	for i := range objects {
		writing.Go(func() {
			_, triggers := eachWay(strconv.Itoa(i))
			for random := rand.New(rand.NewPCG(8007, uint64(100+i))); published[i].Load() < rounds; {
				version := published[i].Add(1)
				a, err := client.Create(t.Context(), triggers[random.IntN(len(triggers))], cdni.Options{Wait: patience})
				if err != nil || a.Status.State != cdni.Complete {
					t.Errorf("%+v, %v", a.Status, err)
					return
				}
				purged[i].Store(version)
				// Readers get their turn, so that each purge has fetches to race with.
				until := reads.Load() + int64(random.IntN(2*readers))
				eventually(t, "readers have read", func() bool { return reads.Load() >= until || t.Failed() })
			}
		})
	}
	writing.Wait()
	done.Store(true)
	reading.Wait()
}
