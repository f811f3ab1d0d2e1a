package topology

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
)

// faulty is how far a node's faults have come.
type faulty struct {
	mu                sync.Mutex
	since             time.Time
	refusals, dropped int
}

func (f *faulty) restart() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.since, f.refusals, f.dropped = time.Now(), 0, 0
}

// fault is what befalls one request.
type fault struct {
	down, lost bool
	status     int
}

// next decides for a request. creates is set if it posts a trigger.
func (r *running) next(creates bool, body []byte) fault {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch f := r.Faults; {
	case f.Flapping.Down > 0 && time.Since(r.since)%(f.Flapping.Down+f.Flapping.Up) < f.Flapping.Down:
		return fault{down: true}
	case f.Status != 0 && (f.Times == 0 || r.refusals < f.Times):
		r.refusals++
		return fault{status: f.Status}
	case !creates:
	case f.Refuses != "" && r.Kind != cache && bytes.Contains(body, []byte(f.Refuses)): // A cache fails those URLs alone.
		return fault{status: http.StatusBadRequest}
	case r.dropped < f.LoseAnswers:
		r.dropped++
		return fault{lost: true}
	}
	return fault{}
}

var errLost = errors.New("the answer was lost")

// tap sits on a link. It records what passes, and gives the far end its faults,
// so that any node can have them, a real tcdn or someone's own server too.
type tap struct {
	*Lab
	from *Node
	to   *running
	link http.RoundTripper
}

func (l *Lab) tap(from *Node, to string, link http.RoundTripper) http.RoundTripper {
	return tap{l, from, l.running[to], link}
}

func (t tap) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := drain(req.Body)
	if err != nil {
		return nil, err
	}
	if t.from.Faults.IgnoresPath {
		body = withPath(body, func(pid string) string { return strings.TrimPrefix(pid, unseen) })
	}
	hop := t.recorder.request(t.File, t.from, t.to.Node, req, body)
	f := t.to.next(hop != nil, body)
	resp, answer, err := t.pass(req, body, f)
	t.recorder.answer(t.to.Node, hop, req, resp, answer, err)
	if err == nil && f.lost {
		t.recorder.trouble(hop, errLost.Error())
		return nil, errLost
	}
	if err != nil {
		return nil, err
	}
	resp.Body = io.NopCloser(bytes.NewReader(answer))
	return resp, nil
}

func (t tap) pass(req *http.Request, body []byte, f fault) (*http.Response, []byte, error) {
	if f.down {
		return nil, nil, syscall.ECONNREFUSED
	}
	select {
	case <-req.Context().Done():
		return nil, nil, req.Context().Err()
	case <-time.After(t.to.Faults.Slow):
	}
	if f.status != 0 {
		return &http.Response{StatusCode: f.status, Header: http.Header{}, Request: req}, nil, nil
	}
	if t.to.Faults.IgnoresPath {
		body = withPath(body, func(pid string) string { return unseen + pid })
	}
	out := req.Clone(req.Context())
	if out.Body, out.GetBody, out.ContentLength = http.NoBody, nil, int64(len(body)); len(body) > 0 {
		out.Body = io.NopCloser(bytes.NewReader(body))
	}
	resp, err := t.link.RoundTrip(out)
	if err != nil {
		return nil, nil, err
	}
	answer, err := drain(resp.Body)
	return resp, answer, err
}

func drain(body io.ReadCloser) ([]byte, error) {
	if body == nil {
		return nil, nil
	}
	data, err := io.ReadAll(io.LimitReader(body, 64<<20))
	return data, errors.Join(err, body.Close())
}

// unseen disguises each PID on its way into a node that ignores cdn-path, and
// comes off again on the way out. The node thus finds nobody in the path, and
// still passes it on with its own PID added.
const unseen = "unseen/"

func withPath(body []byte, change func(pid string) string) []byte {
	var members map[string]jsontext.Value
	var path []string
	if json.Unmarshal(body, &members) != nil || json.Unmarshal(members["cdn-path"], &path) != nil {
		return body
	}
	for i, pid := range path {
		path[i] = change(pid)
	}
	members["cdn-path"] = text.JSON(path)
	return text.JSON(members)
}
