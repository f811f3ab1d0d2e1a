package postgres

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/record"
)

// News is what other replicas have done. It is only a hint: any may be lost, and
// at every Beat there is one with All.
type News struct {
	// All is set if anything may have changed.
	All bool `json:"all,omitzero"`
	// Queued names the downstreams with new tasks, and Watched those with new locations.
	Queued  []string `json:"queued,omitempty"`
	Watched []string `json:"watched,omitempty"`
	// Triggers have changed as their upstreams see them.
	Triggers []uuid.UUID `json:"triggers,omitempty"`
	// Wake is the earliest that has been set.
	Wake record.Time `json:"wake,omitzero"`
	// Quiet is until when each downstream has asked to be left alone.
	Quiet map[string]record.Time `json:"quiet,omitempty"`
	// Resumed names those for which an operator has ended that, before any time in Quiet was set.
	Resumed []string `json:"resumed,omitempty"`
}

const (
	channel = "tcdn"
	// These keep a notification within PostgreSQL's 8,000 bytes.
	maxPayload, idsPerPayload = 7900, 128
	// maxNews is the triggers that a mailbox holds.
	maxNews = 16 * idsPerPayload
	// notifyRest lets the news of many commits go as one.
	notifyRest = 10 * time.Millisecond
)

func include(names []string, name string) []string {
	if slices.Contains(names, name) {
		return names
	}
	return append(names, name)
}

func (n *News) add(more News) {
	for _, name := range more.Queued {
		n.Queued = include(n.Queued, name)
	}
	for _, name := range more.Watched {
		n.Watched = include(n.Watched, name)
	}
	for _, name := range more.Resumed {
		n.Resumed = include(n.Resumed, name)
		delete(n.Quiet, name)
	}
	for name, until := range more.Quiet {
		if n.Quiet == nil {
			n.Quiet = map[string]record.Time{}
		}
		n.Quiet[name] = max(n.Quiet[name], until)
	}
	if n.Wake == 0 || more.Wake != 0 && more.Wake < n.Wake {
		n.Wake = more.Wake
	}
	if n.All, n.Triggers = n.All || more.All, append(n.Triggers, more.Triggers...); len(n.Triggers) > maxNews {
		n.All, n.Triggers = true, nil
	}
}

// mailbox never blocks a sender. It merges what has not been taken.
type mailbox struct {
	mu   sync.Mutex
	news News
	full chan struct{}
}

func newMailbox() *mailbox { return &mailbox{full: make(chan struct{}, 1)} }

func (m *mailbox) put(n News) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.news.add(n)
	engine.Nudge(m.full)
}

// empty gives the news to take, until ctx is done.
func (m *mailbox) empty(ctx context.Context, take func(News)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-m.full:
		}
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

// BroadcastRetryAfter is store.Store.Hush.
func (d *Database) BroadcastRetryAfter(downstream string, until record.Time) error {
	one := session{pool: d.writes}
	if until == 0 {
		one.queue(`UPDATE tcdn_pauses SET quiet_until = 0 WHERE downstream = $1`, downstream)
		defer d.replica.publish(News{Resumed: []string{downstream}})
		return one.once()
	}
	d.replica.publish(News{Quiet: map[string]record.Time{downstream: until}})
	one.queue(`INSERT INTO tcdn_pauses AS p (downstream, quiet_until) VALUES ($1, $2)
		ON CONFLICT (downstream) DO UPDATE SET quiet_until = $2 WHERE p.quiet_until < $2`, downstream, until)
	return one.once()
}

func (r *replica) publish(n News) {
	if len(r.now.Load().members) > 1 && (n.All || n.Wake != 0 || len(n.Queued)+len(n.Watched)+len(n.Triggers)+len(n.Quiet)+len(n.Resumed) > 0) {
		r.outbox.put(n)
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
		time.Sleep(notifyRest)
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
	for {
		r.hear(ctx)
		select {
		case <-ctx.Done():
			return
		case <-time.After(r.db.Beat()):
		}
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
		if cancel(); err != nil {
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
		if r.inbox.put(n.News); n.All { // A replica may have come or gone.
			engine.Nudge(r.hurry)
		}
	}
}
