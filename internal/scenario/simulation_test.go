package scenario

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// TestSimulation runs TCDN_SEEDS random topologies under faults. A failure is
// named by its seed; TCDN_SEED runs that one alone. A seed fixes the topology and
// the events, but not the order in which goroutines run, so add -count if need be.
func TestSimulation(t *testing.T) {
	t.Parallel()
	from, _ := strconv.Atoi(os.Getenv("TCDN_SEED"))
	count, _ := strconv.Atoi(os.Getenv("TCDN_SEEDS"))
	if from > 0 {
		count = 1
	}
	for i := range cmp.Or(count, 15) {
		seed := cmp.Or(from, 1) + i
		t.Run(fmt.Sprint("TCDN_SEED=", seed), func(t *testing.T) {
			t.Parallel()
			run(t, func(w *world) {
				s := &simulation{world: w, seed: uint64(seed), Rand: rand.New(rand.NewPCG(uint64(seed), 0))}
				s.build()
				s.storm()
				s.calmDown()
			})
		})
	}
}

type simulation struct {
	*world
	*rand.Rand
	seed     uint64
	transits []*transitNode
	ends     []*edge
	links    int
	sent     []*sentTrigger
	// regrouped allows merges and new plans. After a lost answer, those send a leg again as another trigger, and a way that has joined the first stays processed.
	regrouped bool
	calm      atomic.Bool
	requests  atomic.Int64
}

type transitNode struct {
	*proxy
	file string
	// next and ends are the indexes of its downstreams.
	next, ends []int
	// cut is set from a crash until the restart.
	cut atomic.Bool
}

type sentTrigger struct {
	at               *transitNode
	url, object      string
	state            cdni.State
	stopped, deleted bool
}

func (s *simulation) build() {
	s.regrouped = s.IntN(3) > 0
	for i := range 1 + s.IntN(3) {
		s.ends = append(s.ends, s.edge(fmt.Sprint("end", i), []cdni.Dialect{cdni.V1, cdni.V2, cdni.Ext, cdni.SVTA}[s.IntN(4)]))
	}
	for range 1 + s.IntN(4) {
		s.transits = append(s.transits, &transitNode{})
	}
	for i, n := range s.transits {
		n.file = fmt.Sprintf("pid: AS64510:%d\nadmin: {listen: \"127.0.0.1:%d\"}\ndiamond: %s\nupstreams:\n", i, 7000+i, []string{"join", "join", "relay", "reject"}[s.IntN(4)]) +
			"  - {name: studio, pid: \"AS64496:1\", token: studio, hosts: [w.test]}\n"
		for j := range s.transits {
			if j != i {
				n.file += fmt.Sprintf("  - {name: t%d, pid: \"AS64510:%[1]d\", token: t%[1]d, hosts: [w.test]}\n", j)
			}
		}
		n.file += "downstreams:\n"
		for j, other := range s.transits {
			if edition := 1 + s.IntN(2); j != i && s.IntN(2) == 0 {
				n.next = append(n.next, j)
				s.connect(n, other, fmt.Sprintf(`pid: "AS64510:%d", kind: cit-v%d, token: t%d, forward-loops: %t`, j, edition, i, edition == 2 && s.IntN(4) == 0),
					fmt.Sprint("127.0.0.1:", 8001+j), fmt.Sprintf("/v%d/triggers", edition))
			}
		}
		for j, e := range s.ends {
			if s.IntN(2) == 0 || j == len(s.ends)-1 && n.ends == nil {
				n.ends = append(n.ends, j)
				s.connect(n, &transitNode{}, fmt.Sprintf(`pid: "%s", kind: cit-%s, token: %s`, e.PID, e.Dialect, e.Token), e.address, endcdn.Root)
			}
		}
		n.proxy = s.tcdn(n.file)
		n.token = "studio"
	}
}

// connect adds a downstream that is reached by way of a faulty link.
func (s *simulation) connect(from, to *transitNode, members, target, root string) {
	s.links++
	address := fmt.Sprint("127.0.0.1:", 6000+s.links)
	from.file += fmt.Sprintf("  - {name: d%d, %s, url: \"http://%s%s\", merge: %t, timeout: 3s, concurrency: %d, breaker: {failures: %d, open-for: 2s}}\n",
		s.links, members, address, root, s.regrouped && s.IntN(2) == 0, 1+s.IntN(4), 1+s.IntN(4))
	var mu sync.Mutex
	dice, odds := rand.New(rand.NewPCG(s.seed, uint64(s.links))), 8+s.IntN(40)
	s.serve(address, func(w http.ResponseWriter, r *http.Request) {
		s.requests.Add(1)
		mu.Lock()
		roll := dice.IntN(odds)
		mu.Unlock()
		if s.calm.Load() {
			roll = odds
		}
		body := peek(r)
		switch {
		case from.cut.Load() || to.cut.Load():
			panic(http.ErrAbortHandler)
		case roll == 0:
			<-r.Context().Done()
			return
		case roll <= 3:
			w.WriteHeader([]int{http.StatusInternalServerError, http.StatusServiceUnavailable, http.StatusTooManyRequests}[roll-1])
			return
		}
		req, _ := http.NewRequestWithContext(r.Context(), r.Method, "http://"+target+r.URL.RequestURI(), strings.NewReader(body)) // It was a request before.
		req.Header, req.Host = r.Header, r.Host
		resp, err := s.client.Transport.RoundTrip(req)
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		defer func() { _ = resp.Body.Close() }()
		answer, err := io.ReadAll(resp.Body)
		switch {
		case err != nil || roll == 4 || from.cut.Load() || to.cut.Load():
			panic(http.ErrAbortHandler)
		case roll == 5:
			_, _ = io.WriteString(w, "<html>complete</html>")
			return
		case roll == 6:
			answer = answer[:len(answer)/2]
			resp.Header.Del("Content-Length")
		}
		maps.Copy(w.Header(), resp.Header)
		w.WriteHeader(resp.StatusCode)
		_, _ = w.Write(answer)
	})
}

func (s *simulation) storm() {
	for step := range 30 {
		n, end := s.transits[s.IntN(len(s.transits))], s.ends[s.IntN(len(s.ends))]
		switch event := s.IntN(18); {
		case event < 8:
			for i := range 1 + s.IntN(2) {
				object := fmt.Sprintf("https://w.test/%d/%d/%s", step, i, []string{"ok", "ok", "ok", "ok", "bad"}[s.IntN(5)])
				s.sent = append(s.sent, &sentTrigger{at: n, object: object, url: n.create([]func(...string) string{purgeV1, purgeV2}[s.IntN(2)](object))})
			}
		case event < 10 && s.sent != nil:
			t := s.sent[len(s.sent)-1-s.IntN(min(len(s.sent), 3))]
			if t.stopped = true; s.IntN(3) > 0 {
				t.at.cancel(t.url)
			} else {
				t.deleted = true
				t.at.do(http.MethodDelete, t.url, "")
			}
		case event < 12:
			end.Misbehave(endcdn.Faults{Hold: []cdni.State{"", cdni.Pending, cdni.Active}[s.IntN(3)], SlowCancel: s.IntN(2) == 0, Refuse: "bad"})
		case event < 14:
			end.Finish()
		case event == 14:
			n.restart(n.file)
		case event == 15:
			s.crash(n)
		default:
			s.reconfigure(n)
		}
		s.pass([]time.Duration{0, time.Millisecond, 50 * time.Millisecond, time.Second}[s.IntN(4)])
		s.observe()
	}
}

var peerName = regexp.MustCompile(`\{name: \w+,( rewrite: \[.*?\],)?`)

// reconfigure deals out names anew, which may be those that others had, and gives
// some downstreams a rule that changes nothing, so that their legs are planned again.
func (s *simulation) reconfigure(n *transitNode) {
	upstreams, downstreams, _ := strings.Cut(n.file, "downstreams:")
	deal := func(peers string, rules bool) string {
		names := s.Perm(8)
		return peerName.ReplaceAllStringFunc(peers, func(string) (start string) {
			if start, names = fmt.Sprintf("{name: p%d,", names[0]), names[1:]; rules && s.IntN(2) == 0 {
				start += " rewrite: [{from: w.test/other, to: e.test}],"
			}
			return start
		})
	}
	if n.file = deal(upstreams, false) + "downstreams:" + deal(downstreams, s.regrouped); s.IntN(3) == 0 {
		n.restart(n.file)
	} else {
		s.must(n.Reload(n.load(n.file)))
	}
}

// crash is a kill: all that the node does from here until it has stopped is
// heard by nobody, and is taken off its disk again.
func (s *simulation) crash(n *transitNode) {
	s.pass(0)
	n.cut.Store(true)
	snapshot := n.get(n.AdminURL() + "/backup")
	n.stop()
	s.pass(0)
	s.must(os.WriteFile(filepath.Join(n.dir, "tcdn.db"), []byte(snapshot.body), 0o600))
	n.cut.Store(false)
	n.start(n.file)
}

// reached returns the end CDNs that a node leads to.
func (s *simulation) reached(from *transitNode) (ends []*edge) {
	for nodes, i := []*transitNode{from}, 0; i < len(nodes); i++ {
		for _, j := range nodes[i].ends {
			ends = append(ends, s.ends[j])
		}
		for _, j := range nodes[i].next {
			if !slices.Contains(nodes, s.transits[j]) {
				nodes = append(nodes, s.transits[j])
			}
		}
	}
	return ends
}

// had reports whether an end CDN has had an object, and whether it has purged it.
func had(e *edge, object string) (taken, done bool) {
	for _, j := range e.Jobs() {
		if slices.Contains(j.Trigger.Specs[0].Values, object) {
			taken, done = true, done || j.Status.State == cdni.Complete
		}
	}
	return taken, done
}

func (s *simulation) observe() {
	for _, t := range s.sent {
		if t.deleted {
			continue
		}
		r := t.at.read(t.url) // It fails if the trigger has been lost.
		state := cdni.State(r.State + r.Status)
		if t.state.Finished() && state != t.state {
			s.Fatalf("%s was %s, and is %s", t.object, t.state, state)
		}
		if t.state = state; state == cdni.Processed && !s.regrouped && !t.stopped || !t.stopped && (state == cdni.Cancelled || state == cdni.Cancelling) {
			s.Fatalf("%s is %s for no reason (stopped: %t): %s", t.object, state, t.stopped, t.at.get(t.url).body)
		}
		for _, e := range s.reached(t.at) {
			if _, done := had(e, t.object); state == cdni.Complete && !done {
				s.Fatalf("%s is complete, but not at %s", t.object, e.PID)
			}
		}
		for _, e := range r.Errors {
			if !t.stopped && e.Error != "ereject" && !strings.HasSuffix(t.object, "bad") {
				s.Fatalf("%s has an error that is not its own: %+v", t.object, e)
			}
		}
	}
}

// calmDown ends the faults, and checks that everything comes to rest.
func (s *simulation) calmDown() {
	s.calm.Store(true)
	for _, e := range s.ends {
		e.Misbehave(endcdn.Faults{Refuse: "bad"})
		e.Finish()
	}
	s.pass(2 * time.Minute)
	s.observe()
	for _, t := range s.sent {
		for _, e := range s.reached(t.at) {
			if taken, done := had(e, t.object); !t.stopped && (!taken || !done && strings.HasSuffix(t.object, "ok")) {
				s.Errorf("%s (%s) was never carried out at %s", t.object, t.state, e.PID)
			}
		}
		if !t.deleted && !t.state.Finished() {
			s.Errorf("%s is stuck: %s", t.object, t.at.get(t.url).body)
		}
	}
	for _, e := range s.ends {
		for _, j := range e.Jobs() {
			if path := slices.Sorted(slices.Values(j.Trigger.Path)); len(slices.Compact(path)) != len(j.Trigger.Path) {
				s.Errorf("a trigger went round a loop: %v", j.Trigger.Path)
			}
		}
	}
	before := s.requests.Load()
	if s.pass(time.Minute); s.requests.Load() != before {
		s.Errorf("%d requests when all should be at rest", s.requests.Load()-before)
	}
}
