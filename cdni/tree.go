package cdni

import (
	"fmt"
	"iter"
	"net/url"
	"strconv"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Tree is how far a trigger has come at one CDN, and at those below it. The standards
// have no such resource, so tcdn adds it at a trigger's URL with "/tree" after it.
type Tree struct {
	// Name is what the CDN above calls it.
	Name  string `json:"name,omitempty"`
	PID   PID    `json:"pid"`
	State State  `json:"state"`
	// Seconds is how long it took or has been open, since the CDN above accepted the trigger.
	Seconds float64 `json:"seconds"`
	// Reason says what it waits for, why it is not confirmed, or why it was sent nothing.
	Reason string `json:"reason,omitempty"`
	// Skipped is set if it was sent nothing since it is in cdn-path, and Joined if the same trigger reaches it by another way.
	Skipped bool `json:"skipped,omitzero"`
	Joined  bool `json:"joined,omitzero"`
	// Merged is set if it was sent several triggers as one, so that what is below it concerns them all.
	Merged bool `json:"merged,omitzero"`
	// Errors has the first few of those that are not shown further down, and MoreErrors counts the rest.
	Errors     []TreeError `json:"errors,omitempty"`
	MoreErrors int         `json:"more-errors,omitzero"`
	// Unseen says why CDNs may be missing from Downstreams. Partial is set if that is so here or anywhere below.
	Unseen      string `json:"unseen,omitempty"`
	Partial     bool   `json:"partial,omitzero"`
	Downstreams []Tree `json:"downstreams,omitempty"`
}

// TreeError is an Error without the items that it applies to.
type TreeError struct {
	Code        Code   `json:"code"`
	CDN         PID    `json:"cdn"`
	Description string `json:"description"`
}

// UnmarshalJSONFrom refuses a CDN with no valid state, and cuts short the words that are shown in columns.
func (t *Tree) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	type plain Tree
	if err := json.UnmarshalDecode(dec, (*plain)(t)); err != nil {
		return err
	}
	state, known := ParseState(string(t.State))
	if !known {
		return malformed("state", "is "+excerpt(string(t.State))+", which is not a trigger state")
	}
	t.State, t.Name, t.PID = state, fmt.Sprintf("%.*s", maxPID, t.Name), PID(fmt.Sprintf("%.*s", maxPID, t.PID))
	return nil
}

// All yields each CDN of the tree with its depth, before those below it. That of t is 0.
func (t *Tree) All() iter.Seq2[*Tree, int] {
	return func(yield func(*Tree, int) bool) { t.visit(0, yield) }
}

func (t *Tree) visit(depth int, yield func(*Tree, int) bool) bool {
	more := yield(t, depth)
	for i := 0; more && i < len(t.Downstreams); i++ {
		more = t.Downstreams[i].visit(depth+1, yield)
	}
	return more
}

// TreeLimits bound a whole walk. Each CDN takes its own part, and divides the rest among those that it asks.
type TreeLimits struct {
	// Depth counts the levels below the CDN that is asked, and Requests all that it and they may make.
	Depth, Requests int
	// Bytes is the size of the answer.
	Bytes int
	Time  time.Duration
}

// MaxTree returns the widest limits, which are also the default.
func MaxTree() TreeLimits {
	return TreeLimits{Depth: 32, Requests: 1000, Bytes: 1 << 20, Time: 10 * time.Second}
}

func (l TreeLimits) query() string {
	return fmt.Sprintf("depth=%d&requests=%d&bytes=%d&ms=%d", l.Depth, l.Requests, l.Bytes, l.Time.Milliseconds())
}

// ParseTreeLimits returns MaxTree as a request's query narrows it. The error is a *MalformedError.
func ParseTreeLimits(query url.Values) (TreeLimits, error) {
	l := MaxTree()
	ms := int(l.Time.Milliseconds())
	for name, limit := range map[string]*int{"depth": &l.Depth, "requests": &l.Requests, "bytes": &l.Bytes, "ms": &ms} {
		if !query.Has(name) {
			continue
		}
		n, err := strconv.Atoi(query.Get(name))
		if err != nil || n < 0 {
			return l, malformed(name, "must be a whole number, 0 or more")
		}
		*limit = min(*limit, n)
	}
	l.Time = time.Duration(ms) * time.Millisecond
	return l, nil
}

// TreeCut is the Unseen of a CDN at which a limit has ended the walk.
const TreeCut = "the tree is cut here, at its limit of depth, size or requests"

// Fit cuts a tree to the Depth and Bytes of some limits, the lowest levels first, and sets Partial throughout. The top always stays.
func (t *Tree) Fit(l TreeLimits) {
	left := l.Bytes - t.abridge()
	for depth, level := 0, []*Tree{t}; level != nil; depth++ {
		var next []*Tree
		for _, cdn := range level {
			for i := range cdn.Downstreams {
				left -= cdn.Downstreams[i].abridge()
				if left < 0 || depth == l.Depth {
					cdn.Downstreams, cdn.Unseen = cdn.Downstreams[:i], TreeCut
					break
				}
				next = append(next, &cdn.Downstreams[i])
			}
		}
		level = next
	}
	t.markPartial()
}

// abridge leaves a CDN a few errors. It returns the bytes that the CDN takes by itself, with room to say that it was cut.
func (t *Tree) abridge() int {
	const mostErrors = 5
	if len(t.Errors) > mostErrors {
		t.Errors, t.MoreErrors = t.Errors[:mostErrors], t.MoreErrors+len(t.Errors)-mostErrors
	}
	alone := *t
	alone.Downstreams = nil
	text, _ := json.Marshal(alone, jsontext.AllowInvalidUTF8(true)) // It has only strings and finite numbers.
	return len(text) + len(`,"unseen":"","partial":true,"downstreams":[],`+TreeCut)
}

func (t *Tree) markPartial() {
	t.Partial = t.Unseen != ""
	for i := range t.Downstreams {
		t.Downstreams[i].markPartial()
		t.Partial = t.Partial || t.Downstreams[i].Partial
	}
}
