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
	// Action is pause, resume, retry, backfill, stop, cancel, reload or backup. Target is a downstream, a trigger or a replay.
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
	const longest = 500
	if e.At = time.Now(); len(e.Detail) > longest {
		e.Detail = string([]rune(e.Detail[:longest])) + "..."
	}
	t.Log.Warn("audit", zap.String("who", e.Who), zap.String("from", e.From), zap.String("action", e.Action), zap.String("target", e.Target), zap.String("detail", e.Detail))
	if err := t.Store.Note(text.Value(e)); err != nil {
		t.Log.Error("cannot store an audit entry", zap.Error(err))
	}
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
