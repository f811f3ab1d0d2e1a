// Package audit keeps the record of what operators have done. Each entry goes to the log,
// and to the store, where replicas share the latest ones. The package has no state of its own.
package audit

import (
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/store"
)

// Entry is one thing that was done.
type Entry struct {
	At time.Time `json:"at"`
	// Who is the name of a token, or else says in brackets how it was asked for. From is the caller's address.
	Who  string `json:"who"`
	From string `json:"from,omitempty"`
	// Action is a word such as pause, retry, reload or apply-customer. Target is a peer, a customer, a trigger or a replay.
	Action string `json:"action"`
	Target string `json:"target,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// Page is some entries, the newest first.
type Page struct {
	Entries []Entry `json:"entries"`
	// Next is set if there are older ones.
	Next uuid.UUID `json:"next,omitzero"`
}

// Trail is safe for concurrent use.
type Trail struct {
	Store *store.Store
	Log   *zap.Logger
}

// Add logs first, so that an entry outlasts a store that cannot be written.
func (t Trail) Add(e Entry) {
	t.log(e)
	if err := t.Store.Note(text.Value(e.stamped())); err != nil {
		t.Log.Error("cannot store an audit entry", zap.Error(err))
	}
}

// AddWith stores entries in one commit with the change that they tell of, so that neither is there without the other.
func (t Trail) AddWith(entries []Entry, change func(*store.Tx) error) error {
	err := t.Store.Update(func(tx *store.Tx) error {
		err := change(tx)
		for i := 0; err == nil && i < len(entries); i++ {
			err = tx.Note(text.Value(entries[i].stamped()))
		}
		return err
	})
	for i := 0; err == nil && i < len(entries); i++ {
		t.log(entries[i])
	}
	return err
}

func (e Entry) stamped() Entry {
	const longest = 500
	e.At = time.Now()
	if len(e.Detail) > longest {
		e.Detail = string([]rune(e.Detail[:longest])) + "..."
	}
	return e
}

func (t Trail) log(e Entry) {
	t.Log.Warn("audit", zap.String("who", e.Who), zap.String("from", e.From), zap.String("action", e.Action), zap.String("target", e.Target), zap.String("detail", e.stamped().Detail))
}

// Page starts below the Next of the one before, or with uuid.Max at the newest.
func (t Trail) Page(below uuid.UUID, limit int) (*Page, error) {
	notes, err := t.Store.Notes(below, limit+1)
	page := &Page{Entries: make([]Entry, min(len(notes), limit))}
	for i := 0; err == nil && i < len(page.Entries); i++ {
		err = json.Unmarshal(notes[i].Data, &page.Entries[i])
	}
	if len(notes) > limit {
		page.Next = notes[limit-1].ID
	}
	return page, err
}
