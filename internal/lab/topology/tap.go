package topology

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"syscall"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/loopguard"
)

var errLost = errors.New("the answer was lost")

// tap sits on a link. It records what passes, and gives both ends their faults,
// so that any node can have them, a real tcdn or someone's own server too.
type tap struct {
	*Lab
	from    *Node
	to      *running
	dialect cdni.Dialect
	link    http.RoundTripper
}

func (l *Lab) tap(from *Node, by Link, link http.RoundTripper) http.RoundTripper {
	return tap{l, from, l.running[by.Node], by.Dialect, link}
}

func (t tap) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	body, err := capture.Drain(&req.Body)
	if err != nil {
		return nil, err
	}
	if t.from.Faults.IgnoresPath {
		body = withPath(body, func(pid string) string { return strings.TrimPrefix(pid, unseen) })
		renameInMark(req.Header, unseen+t.from.PID, t.from.PID)
	}
	if t.from.Faults.DropsPath {
		body = withoutPath(body, t.dialect, t.from.PID)
	}
	if t.from.Faults.DropsMark {
		req.Header.Del(loopguard.Header)
	}
	x := capture.Begin(t.from.Name, t.to.Name, req, body)
	seen := t.recorder.request(t, x, req, body)
	var trigger []byte
	if seen.creates {
		trigger = body
	}
	refused := t.to.Faults.Refuses
	if t.to.Kind == cache { // A cache fails those URLs alone.
		refused = ""
	}
	fate := t.to.faults.Next(t.to.Faults.LinkFaults, trigger, refused)
	fate.Down = fate.Down || t.to.down.Load()
	if seen.creates && t.isRunaway() {
		fate.Status = http.StatusBadRequest
	}
	if seen.creates && !fate.Down && fate.Status == 0 {
		t.to.take(seen.hop) // This cannot wait for the answer, which the node may hold until the trigger has ended.
	}
	resp, answer, err := t.pass(req, body, fate)
	t.recorder.answer(seen, req, resp, answer, err, fate.Lost)
	if err == nil && fate.Lost {
		err = errLost
	}
	t.options.Capture.Add(x.End(resp, answer, err))
	if err != nil {
		return nil, err
	}
	return resp, nil
}

// isRunaway reports whether a link that drops the mark has carried so many copies that they must be going round a loop
// which loses the path too. Nothing else would end that. In a lab that stays up, the triggers may all be a user's.
func (t tap) isRunaway() bool {
	const spare = 20
	return t.from.Faults.DropsMark && !t.options.Stay && t.recorder.countOn(t.from.Name, t.to.Name) > len(t.Triggers)+len(t.Nodes)+spare
}

func (t tap) pass(req *http.Request, body []byte, fate endcdn.Fate) (*http.Response, []byte, error) {
	if fate.Down {
		return nil, nil, syscall.ECONNREFUSED
	}
	if !pause(req.Context(), t.to.Faults.Slow) {
		return nil, nil, req.Context().Err()
	}
	if fate.Status != 0 {
		return &http.Response{StatusCode: fate.Status, Header: http.Header{}, Body: http.NoBody, Request: req}, nil, nil
	}
	if t.to.Faults.IgnoresPath {
		body = withPath(body, func(pid string) string { return unseen + pid })
		renameInMark(req.Header, t.to.PID, unseen+t.to.PID)
	}
	req.Body, req.GetBody, req.ContentLength = http.NoBody, nil, int64(len(body))
	if len(body) > 0 {
		req.Body = io.NopCloser(bytes.NewReader(body))
	}
	resp, err := t.link.RoundTrip(req)
	if err != nil {
		return nil, nil, err
	}
	answer, err := capture.Drain(&resp.Body)
	return resp, answer, err
}

// unseen disguises each PID on its way into a node that ignores cdn-path, and
// comes off again on the way out. The node thus finds nobody in the path, and
// still passes it on with its own PID added.
const unseen = "unseen/"

// renameInMark does the same for the list of nodes that comes with the mark, which would show a loop too.
func renameInMark(header http.Header, from, to cdni.PID) {
	if mark := header.Get(loopguard.Header); mark != "" {
		header.Set(loopguard.Header, strings.ReplaceAll(mark, loopguard.Name(from), loopguard.Name(to)))
	}
}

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

// withoutPath leaves cdn-path out. v1 requires one, so there the path starts anew with the sender.
func withoutPath(body []byte, dialect cdni.Dialect, sender cdni.PID) []byte {
	var members map[string]jsontext.Value
	if json.Unmarshal(body, &members) != nil || members["cdn-path"] == nil {
		return body
	}
	delete(members, "cdn-path")
	if dialect.Edition() == 1 {
		members["cdn-path"] = text.JSON([]cdni.PID{sender})
	}
	return text.JSON(members)
}
