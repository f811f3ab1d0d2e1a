package postgres

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/tcdn/tcdn/internal/bell"
)

// News is store.News, as it is sent.
type News struct {
	All      bool        `json:"all,omitzero"`
	Pauses   bool        `json:"pauses,omitzero"`
	Watched  []string    `json:"watched,omitempty"`
	Triggers []uuid.UUID `json:"triggers,omitempty"`
}

const (
	channel = "tcdn"
	// These keep a notification within PostgreSQL's 8,000 bytes.
	maxPayload, idsPerPayload = 7900, 128
	// maxNews is the triggers that a mailbox holds.
	maxNews = 16 * idsPerPayload
	// A rest lets the news of many commits go as one. Each notification wakes a process of the database
	// for every replica, so the rest is longer after one that names many triggers.
	leastRest, restPerTrigger, mostRest = 10 * time.Millisecond, 2 * time.Millisecond, 50 * time.Millisecond
)

func (n *News) add(more News) {
	n.Watched = slices.Compact(slices.Sorted(slices.Values(append(n.Watched, more.Watched...))))
	n.All, n.Pauses, n.Triggers = n.All || more.All, n.Pauses || more.Pauses, append(n.Triggers, more.Triggers...)
	if len(n.Triggers) > maxNews {
		n.All, n.Triggers = true, nil
	}
}

// mailbox never blocks a sender. It merges what has not been taken.
type mailbox struct {
	mu   sync.Mutex
	news News
	full bell.Bell
}

func newMailbox() *mailbox { return &mailbox{full: bell.New()} }

func (m *mailbox) put(n News) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.news.add(n)
	m.full.Ring()
}

// empty gives the news to take, until ctx is done.
func (m *mailbox) empty(ctx context.Context, take func(News)) {
	for m.full.Sleep(ctx, nil) {
		m.mu.Lock()
		n := m.news
		m.news = News{}
		m.mu.Unlock()
		take(n)
	}
}

// Follow is that of store.Store.
func (d *Database) Follow(ctx context.Context, take func(News)) {
	d.replica.inbox.empty(ctx, take)
}

// Publish tells the other replicas, if there are any, soon.
func (d *Database) Publish(n News) {
	if len(d.replica.now.Load().members) > 1 && (n.All || n.Pauses || len(n.Watched)+len(n.Triggers) > 0) {
		d.replica.outbox.put(n)
	}
}

type notification struct {
	From int64 `json:"from"`
	News `json:",embed"`
}

// notify sends news after its commit, and not in it: a NOTIFY holds a lock on the
// whole server until its transaction is on disk.
func (r *replica) notify(ctx context.Context) {
	r.outbox.empty(ctx, func(n News) {
		s := session{pool: r.db.writes, wait: checkWait}
		r.queueNews(&s, n)
		_ = s.once() // The next beat makes up for it.
		time.Sleep(min(max(time.Duration(len(n.Triggers))*restPerTrigger, leastRest), mostRest))
	})
}

func (r *replica) queueNews(s *session, n News) {
	from := r.now.Load().id
	for rest, first := n.Triggers, true; first || len(rest) > 0; n, first = (News{}), false {
		n.Triggers, rest = rest[:min(len(rest), idsPerPayload)], rest[min(len(rest), idsPerPayload):]
		payload, err := json.Marshal(notification{from, n})
		if err != nil || len(payload) > maxPayload {
			payload = []byte(`{"all":true}`)
		}
		s.queue(`SELECT pg_notify($1, $2)`, channel, string(payload))
	}
}

func (r *replica) listen(ctx context.Context) {
	for ctx.Err() == nil {
		r.hear(ctx)
		bell.Pause(ctx, r.db.Beat())
	}
}

// hear lasts as long as one connection does.
func (r *replica) hear(ctx context.Context) {
	conn, err := pgx.ConnectConfig(ctx, r.db.writes.Config().ConnConfig)
	if err != nil {
		return
	}
	defer func() { _ = conn.Close(ctx) }()
	// A silence is ended by saying it again, which shows whether the server is still there.
	for ctx.Err() == nil {
		round, cancel := context.WithTimeout(ctx, r.lease)
		_, err := conn.Exec(round, "LISTEN "+channel)
		if err == nil {
			r.relay(round, conn)
		}
		cancel()
		if err != nil {
			return
		}
	}
}

func (r *replica) relay(ctx context.Context, conn *pgx.Conn) {
	for {
		heard, err := conn.WaitForNotification(ctx)
		if err != nil {
			return
		}
		var n notification
		if json.Unmarshal([]byte(heard.Payload), &n) != nil || n.From == r.now.Load().id {
			continue
		}
		r.inbox.put(n.News)
		if n.All { // A replica may have come or gone.
			r.hurry.Ring()
		}
	}
}
