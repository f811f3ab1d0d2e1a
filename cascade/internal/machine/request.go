package machine

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store"
)

// Call is a kind of Request.
type Call string

// The calls. The first four are a driver's methods. Delete is followed by Cancel if it is Unsupported.
const (
	Send     Call = "send"
	Start    Call = "start"
	Stop     Call = "cancel"
	Delete   Call = "delete"
	ReadBack Call = "read"
	Identify Call = "identify"
	Notify   Call = "notify"
)

// Request is what a job asks of a downstream, or of an upstream's Notifier. Only the fields of its Call are set.
type Request struct {
	Call     Call
	Order    Order
	Location string
	Path     []cdni.PID
	Reading  Reading
	Notice   Notice
}

// Order is a cascade.Order.
type Order struct {
	Trigger *cdni.Trigger
	Key     string
	Wait    time.Duration
	Resume  string
	Merged  bool
	Region  string
	Own     *rewrite.Scope
	Alone   bool
	Mark    loopguard.Mark
}

// Reading is a cascade.ReadBack.
type Reading struct {
	Trigger       *cdni.Trigger
	Since         time.Time
	Last          bool
	ParentInDoubt bool
	Takedown      bool
}

// request returns what is asked for a job's members, or nil if there is nothing that may be.
func (j *Job) request() (*Request, error) {
	m := j.Members[0]
	l := m.State()
	switch {
	case m.Leg == store.CallbackLeg:
		return j.callback(m.Record)
	case l.Task == store.Send && j.Topo.MustIdentify(l):
		return &Request{Call: Identify}, nil
	case l.Task == store.Send:
		o := orderOf(j.Members, j.Holds)
		o.Own, o.Alone = j.Topo.Holding(m.Record, l, o.Trigger) // Legs that share a request have one upstream.
		if j.To.Identity != nil {
			o.Mark = markFor(j.Members, j.Topo.Name)
		}
		if m.Record.Takedown {
			o.Trigger, j.everyQuery = j.Topo.WithEveryQuery(m.Record, l, o.Trigger)
		}
		return &Request{Call: Send, Order: o}, nil
	case l.Task == store.Verify:
		return &Request{Call: ReadBack, Reading: Reading{
			Trigger: &m.Plan.Trigger, Since: since(m.Record).Time(), Last: l.PurgedAgain == maxPurgesAgain,
			ParentInDoubt: !m.Record.Takedown && parentInDoubt(m.Record, l), Takedown: m.Record.Takedown,
		}}, nil
	}
	allowed := true
	err := j.View(func(tx Reader) error {
		j.leftBehind = leftBehind(tx, j.Topo, l)
		allowed = l.Task == store.Start || mayStop(tx, m)
		return nil
	})
	r := &Request{Call: Stop, Location: l.Location, Path: m.Record.CancelPath}
	switch {
	case err != nil || !allowed:
		return nil, err
	case l.Task == store.Start:
		r.Call = Start
	case m.Record.Deleted:
		r.Call = Delete
	}
	if r.Path == nil { // tcdn itself is cancelling, so no upstream gave a cdn-path. Use the trigger's.
		r.Path = m.Plan.Trigger.Path
	}
	return r, nil
}

func (j *Job) callback(r *store.Record) (*Request, error) {
	t, err := j.triggerOf(r)
	if err != nil {
		return nil, err
	}
	status, err := Status(j.Topo, r, t, j.View)
	return &Request{Call: Notify, Notice: noticeOf(r, t, status)}, err
}

// sendWait is how long a send may be held for its result. It is short, since
// the leg cannot be cancelled until its location is known.
const sendWait = time.Second

// orderOf returns what is sent for one leg, or for several that are merged. It may sort them.
// hold lets the downstream keep the request until it has finished.
func orderOf(members []Member, hold bool) Order {
	m := members[0]
	o := Order{Trigger: &m.Plan.Trigger, Key: idempotencyKey(m), Resume: m.State().Resume, Region: m.State().Region}
	if hold && m.Record.CancelPath == nil {
		o.Wait = sendWait
	}
	if len(members) > 1 {
		o.Key = batchKey(members)
	}
	o.Merged = len(members) > 1 && !Identical(m.State())
	if o.Merged {
		o.Trigger = merged(members)
	}
	return o
}

// mayStop reports whether a leg can be stopped with nothing else that is still wanted: another
// member of its batch, or a trigger to which the downstream has given the same location.
func mayStop(tx Reader, m Member) bool {
	l, stopping := m.State(), 0
	for _, id := range tx.WatchedAt(l.Downstream, l.Location) {
		r, err := tx.Peek(id.Trigger)
		if err != nil || id != m.LegID && !Stopping(r, &r.Legs[id.Leg]) {
			return false
		}
		stopping++
	}
	return stopping >= l.Batch
}

// idempotencyKey changes only when the downstream has lost the leg, in case it
// still remembers the key, and when the leg is repeated on purpose.
func idempotencyKey(m Member) string {
	key := m.Trigger.String() + "-" + strconv.Itoa(m.Leg)
	if l := m.State(); l.PartOf != 0 { // Its number will be another part's.
		key = fmt.Sprintf("%s-%d-items-%d-%d", m.Trigger, l.PartOf-1, l.From, l.From+l.Items)
	}
	if resends := m.State().Resends; resends > 0 {
		key += "-" + strconv.Itoa(resends)
	}
	if m.State().Repeated {
		key += "-again"
	}
	if n := m.State().PurgedAgain; n > 0 {
		key += "-stale-" + strconv.Itoa(n)
	}
	return key
}

// Identical reports whether a leg shares a request only with those that send just the same. All that the downstream says of it then holds for each.
func Identical(l *store.Leg) bool { return l.Merge.Group != 0 && l.Merge.Size == 0 }

// batchKey sorts some legs. The same members always give the same key, and no others that key.
func batchKey(members []Member) string {
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(bytes.Compare(a.Trigger[:], b.Trigger[:]), a.Leg-b.Leg) })
	hash := sha256.New()
	for _, m := range members {
		hash.Write([]byte(idempotencyKey(m) + "\n"))
	}
	// The first ID keeps keys in order of age, which suits a downstream's index.
	return members[0].Trigger.String() + "-" + hex.EncodeToString(hash.Sum(nil)[:16])
}

// merged returns the one trigger that stands for several legs. What several of them name is in it once.
func merged(members []Member) *cdni.Trigger {
	type value struct {
		spec int
		text string
	}
	t, seen := members[0].Plan.Trigger, map[value]bool{}
	t.Specs, t.Labels = nil, nil
	for _, m := range members {
		t.Labels = append(t.Labels, m.Plan.Trigger.Labels...)
		for _, s := range m.Plan.Trigger.Specs {
			i := slices.IndexFunc(t.Specs, func(o cdni.Spec) bool {
				alike := o.Type == s.Type && o.Subject == s.Subject && o.URLType == s.URLType
				return alike && (plainList(s) && plainList(o) || o.Match.Expr == s.Match.Expr && !plainList(s) && reflect.DeepEqual(o, s))
			})
			if i < 0 {
				i, t.Specs = len(t.Specs), append(t.Specs, s)
				if plainList(s) {
					t.Specs[i].Values = nil
				}
			}
			for j := 0; plainList(s) && j < len(s.Values); j++ {
				if v := (value{i, s.Values[j]}); !seen[v] {
					seen[v], t.Specs[i].Values = true, append(t.Specs[i].Values, v.text)
				}
			}
		}
	}
	slices.Sort(t.Labels)
	t.Labels = slices.Compact(t.Labels)
	return &t
}

func plainList(s cdni.Spec) bool { return len(s.Values) > 0 && s.Unknown == nil && s.Value == nil }
