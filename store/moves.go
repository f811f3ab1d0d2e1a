package store

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/rewrite"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Format 1 had a name and a PID where records now have an ID. Its migration makes a Peer of each
// such pair. The first config then shows which of them are one peer, and their records are moved.

// learning adds the peers on one side.
type learning struct {
	all   *[]Peer
	index map[pair]int
	taken map[string]bool
}

type pair struct {
	name    string
	pid     cdni.PID
	removed bool
}

func learn(all *[]Peer) learning {
	l := learning{all, map[pair]int{}, map[string]bool{}}
	for i, p := range *all {
		l.index[pair{p.Name, p.PID, p.Removed}], l.taken[p.ID] = i, true
	}
	return l
}

// of returns a peer, which lasts until the next call.
func (l learning) of(name string, pid cdni.PID) *Peer {
	bare, removed := strings.CutSuffix(name, " (removed)")
	p := pair{bare, pid, removed}
	if _, known := l.index[p]; !known {
		id := bare
		if l.taken[id] {
			id = fmt.Sprintf("%s^%d", bare, len(*l.all))
		}
		l.index[p], l.taken[id] = len(*l.all), true
		*l.all = append(*l.all, Peer{ID: id, Name: bare, PID: pid, Removed: removed})
	}
	return &(*l.all)[l.index[p]]
}

// learnPeers puts IDs in the place of a record's names.
func (tx migration) learnPeers(r *Record, upstreamPID cdni.PID) {
	up := tx.upstreams.of(r.Upstream, upstreamPID)
	r.Upstream = up.ID
	tx.learnHosts(up, r)
	ids, names := map[string]string{}, map[cdni.PID]string{}
	for _, l := range r.Legs {
		if first, seen := names[l.PID]; !seen {
			names[l.PID] = l.Downstream
		} else if first != l.Downstream {
			names[l.PID] = ""
		}
	}
	for _, l := range r.Legs {
		if names[l.PID] == "" { // A PID that two share tells nothing.
			l.PID = ""
		}
		if l.Downstream != "" {
			ids[l.Downstream] = tx.downstreams.of(l.Downstream, l.PID).ID
		}
	}
	if r.Only != "" && ids[r.Only] == "" {
		ids[r.Only] = tx.downstreams.of(r.Only, "").ID
	}
	r.moveDownstreams(ids)
}

// learnHosts notes some of an upstream's content, so that a new customer under its name is not taken for it.
func (tx migration) learnHosts(up *Peer, r *Record) {
	const mostHosts = 64
	if len(r.Legs) == 0 || len(up.Owns) >= mostHosts || r.LargeBytes > 0 && up.Owns != nil {
		return
	}
	t, err := tx.Trigger(r.ID)
	for i := 0; err == nil && i < len(t.Specs); i++ {
		if s := t.Specs[i]; s.Subject == cdni.Content && s.Type == cdni.URLs && len(s.Values) > 0 {
			u, err := rewrite.ParseURL(s.Values[0])
			if host, _, _ := strings.Cut(u.Key(), "/"); err == nil && !slices.Contains(up.Owns, host) {
				up.Owns = append(up.Owns, host)
			}
		}
	}
}

func (r *Record) moveDownstreams(ids map[string]string) {
	r.Only = cmp.Or(ids[r.Only], r.Only)
	for i := range r.Legs {
		l := &r.Legs[i]
		l.Downstream, l.After = cmp.Or(ids[l.Downstream], l.Downstream), slices.Clone(l.After)
		for j, id := range l.After {
			l.After[j] = cmp.Or(ids[id], id)
		}
	}
}

// Moves gives some peers' records to other IDs, all at once, so two may change places.
type Moves struct {
	Upstreams   map[string]string `cbor:"1,keyasint,omitempty"`
	Downstreams map[string]string `cbor:"2,keyasint,omitempty"`
	// From is the key of the first record that has yet to be moved.
	From []byte `cbor:"3,keyasint,omitempty"`
}

var movesFact = []byte("tcdn:moves")

// PutMoves notes them for FinishMoves.
func (tx *Tx) PutMoves(m Moves) {
	if len(m.Upstreams)+len(m.Downstreams) > 0 {
		putEncoded(tx, engine.Facts, movesFact, m)
	}
}

// FinishMoves carries out those that are left, a page in each commit. No trigger may be used until it has returned.
func (s *Store) FinishMoves() (err error) {
	left, err := s.Recall(string(movesFact))
	for more := left != nil; more && err == nil; {
		err = s.Update(func(tx *Tx) (err error) {
			more, err = tx.moveSome()
			return err
		})
	}
	return err
}

func (tx *Tx) moveSome() (more bool, _ error) {
	m, err := ownFact[Moves](tx, movesFact)
	if err != nil || len(m.Upstreams)+len(m.Downstreams) == 0 {
		return false, err
	}
	var scope Scope
	for id := range tx.group(engine.Records, nil, m.From) {
		more = len(scope.Triggers) == reindexRecords
		if more {
			m.From = slices.Clone(id)
			break
		}
		scope.Triggers = append(scope.Triggers, uuid.UUID(id))
	}
	tx.Load(scope)
	for _, id := range scope.Triggers {
		r, err := tx.Get(id)
		if errors.Is(err, ErrCorrupt) { // It is reported when tcdn runs.
			continue
		} else if err != nil {
			return false, err
		}
		r.Upstream = cmp.Or(m.Upstreams[r.Upstream], r.Upstream)
		r.moveDownstreams(m.Downstreams)
		tx.Put(r)
	}
	if more {
		tx.PutMoves(m)
	} else {
		tx.tables.Delete(engine.Facts, movesFact)
	}
	return more, nil
}
