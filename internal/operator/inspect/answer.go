package inspect

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// ErrNoURL refuses a question about anything but one URL.
var ErrNoURL = errors.New("it is not the URL of some content, with a host and a path")

// Answer says whether one URL has been purged everywhere. At each downstream, the newest purge or invalidate that covers it decides, and a retry counts as one.
type Answer struct {
	URL string `json:"url"`
	// State is complete only if it is so at each downstream that serves the URL. It is empty while there is a Next.
	State cdni.State `json:"state,omitempty"`
	// Text is the answer in a sentence.
	Text        string    `json:"text"`
	Downstreams []Outcome `json:"downstreams"`
	// Maybe is the newest purge of a tag or of an unread list, if one may cover the URL where nothing else does.
	Maybe *Summary `json:"maybe,omitzero"`
	// Found has the triggers that the answer is made from, for the next request to be given back.
	Found []uuid.UUID `json:"found"`
	Reach
}

// Unpurged is the State of an Answer or an Outcome when no purge is known.
const Unpurged cdni.State = "unpurged"

// Purged answers for the URL in a query's Text. If the answer has a Next, the query is to be made again below that, with what was found.
func (r *Reader) Purged(q Query, found []uuid.UUID) (*Answer, error) {
	m := r.newMatcher(q.Text)
	if _, idErr := cascade.IDOf(strings.TrimSpace(q.Text)); m.target == nil || idErr == nil && len(m.names) == 0 {
		return nil, ErrNoURL
	}
	if name := cmp.Or(q.Tenant, q.Upstream); name != "" {
		maps.DeleteFunc(m.names, func(upstream string, _ map[string]string) bool { return upstream != r.Cascade.UpstreamID(name) })
	}
	in := inquiry{Reader: r, matcher: m, tenant: q.Tenant, outcomes: map[string]*Outcome{}}
	in.URL = m.target.spellings[0].String()
	for _, there := range m.names {
		for downstream := range there {
			in.outcomes[downstream] = nil
		}
	}
	err := r.Store.View(func(tx *store.Tx) error {
		for _, id := range found {
			record, err := r.find(tx, id, q.Tenant)
			if err == nil {
				err = in.consider(tx, record)
			}
			if err != nil {
				return err
			}
		}
		for record := range r.candidates(tx, &q, m, &in.Reach, in.settled) {
			if err := in.consider(tx, record); err != nil {
				return err
			}
		}
		return nil
	})
	return in.answer(), err
}

// inquiry is an Answer in the making. It is shown triggers newest first.
type inquiry struct {
	*Reader
	*matcher
	Answer
	tenant string
	// outcomes goes by the IDs of downstreams. It has nil for one that serves the URL and has none yet.
	outcomes map[string]*Outcome
}

// settled reports whether no older trigger can change the answer.
func (in *inquiry) settled() bool {
	for _, o := range in.outcomes {
		if o == nil {
			return false
		}
	}
	return len(in.outcomes) > 0
}

func (in *inquiry) consider(tx *store.Tx, record *store.Record) error {
	if record.Action != cdni.Purge && record.Action != cdni.Invalidate {
		return nil
	}
	asked, hits, err := in.read(tx, record)
	hits = slices.DeleteFunc(hits, func(h hit) bool { return asked.Specs[h.spec].Subject != cdni.Content })
	if len(hits) == 0 {
		return err
	}
	added := false
	if h := firstCertain(hits); h.match != MayCover {
		t := coveringTrigger{inquiry: in, tx: tx, record: record, asked: asked, hits: slices.DeleteFunc(hits, func(h hit) bool { return h.match == MayCover })}
		added, err = t.addOutcomes()
	} else if in.Maybe == nil {
		added = true
		in.Maybe = new(in.summary(in.shownTo(in.tenant, record), asked, itemOf(asked.Specs[h.spec], h.value), in.tenant))
		in.Maybe.Match, in.Maybe.Downstreams = MayCover, nil
	}
	if added {
		in.Found = append(in.Found, record.ID)
	}
	return err
}

// answerPrecedence orders the downstreams' states. The last that occurs is the state of the whole answer.
var answerPrecedence = []cdni.State{cdni.Complete, cdni.Processed, cdni.Pending, cdni.Active, Unpurged, cdni.Cancelled, cdni.Failed}

func worse(a, b cdni.State) int {
	return slices.Index(answerPrecedence, a) - slices.Index(answerPrecedence, b)
}

func (in *inquiry) answer() *Answer {
	a := &in.Answer
	if in.settled() {
		a.Next, a.BeforeHorizon = uuid.Nil, false
	}
	if a.Next != uuid.Nil {
		a.Text = "The history is still being searched."
		return a
	}
	a.State = Unpurged
	for id, o := range in.outcomes {
		a.Downstreams = append(a.Downstreams, *cmp.Or(o, &Outcome{Name: in.Cascade.DownstreamName(id), State: Unpurged}))
	}
	slices.SortFunc(a.Downstreams, func(a, b Outcome) int { return cmp.Or(worse(b.State, a.State), cmp.Compare(a.Name, b.Name)) })
	if len(a.Downstreams) > 0 {
		a.State = a.Downstreams[0].State
	}
	if a.State == cdni.Complete {
		a.Maybe = nil
	}
	masked := in.tenant != "" && in.Config().MaskPIDs
	a.Text = in.sentence(masked)
	if masked {
		a.Downstreams = nil
	}
	return a
}

// statePhrases has the words for the downstreams in a state.
var statePhrases = map[cdni.State]string{
	cdni.Failed: "it has failed at", cdni.Cancelled: "it was cancelled at", Unpurged: "no purge of it is known at",
	cdni.Active: "it is under way at", cdni.Pending: "it is waiting for", cdni.Processed: "it is not confirmed by",
}

func (in *inquiry) sentence(masked bool) string {
	known := slices.DeleteFunc(slices.Clone(in.Downstreams), func(o Outcome) bool { return o.State == Unpurged })
	switch {
	case len(known) > 0:
	case len(in.names) == 0:
		return "No purge of this URL is known, and it is not among the content that is configured."
	case in.Maybe != nil:
		return "No purge is known to cover this URL."
	default:
		return "No purge of this URL is known."
	}
	if in.State == cdni.Complete {
		last := slices.MaxFunc(known, func(a, b Outcome) int { return a.At.Compare(b.At) })
		verb := "Purged"
		if slices.ContainsFunc(known, func(o Outcome) bool { return o.Action != cdni.Purge }) {
			verb = "Invalidated"
		}
		return fmt.Sprintf("%s everywhere, by %s.", verb, last.At.UTC().Format(MomentLayout))
	}
	var clauses []string
	for _, state := range slices.Backward(answerPrecedence[1:]) {
		var names []string
		for _, o := range in.Downstreams {
			if o.State == state {
				names = append(names, o.Name)
			}
		}
		if masked && names != nil {
			names = []string{"a downstream"}
		}
		if names != nil {
			clauses = append(clauses, statePhrases[state]+" "+text.Few(names))
		}
	}
	return "Not known to be purged everywhere: " + strings.Join(clauses, "; ") + "."
}

// MomentLayout is how a time is written for people who must be able to quote it.
const MomentLayout = time.DateTime + " MST"
