package store

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/store/internal/bolt"
	"github.com/tcdn/tcdn/store/internal/engine"
	"github.com/tcdn/tcdn/store/internal/postgres"
)

// DefaultLease is how long a replica may be silent before others take over its legs.
const DefaultLease = postgres.DefaultLease

// Schema is the version of the PostgreSQL schema that this package writes.
const Schema = postgres.Schema

// PostgresOptions change how a database is used.
type PostgresOptions struct {
	// Lease is DefaultLease if it is zero.
	Lease time.Duration
}

// OpenPostgres opens the store in a database, and makes or migrates its tables.
// Any number of processes may have it open. No error shows the URL.
func OpenPostgres(ctx context.Context, url string, o PostgresOptions) (*Store, error) {
	s := &Store{heard: bell.New()}
	database, err := postgres.Open(ctx, url, cmp.Or(o.Lease, DefaultLease), &s.absences)
	if err != nil {
		return nil, err
	}
	s.engine, s.database = database, database
	return s.opened()
}

// CheckPostgresURL says what is wrong with one, and does not show it.
func CheckPostgresURL(url string) error { return postgres.CheckURL(url) }

// Replicated reports whether other processes may have the store open too.
func (s *Store) Replicated() bool { return s.database != nil }

// Join makes this process a replica that delivers to some downstreams, or changes
// which. Other names may follow theirs, for Served to find. It fails if the replicas
// are those of another CDN. For a file it does nothing.
func (s *Store) Join(pid cdni.PID, downstreams []string) error {
	if s.database == nil {
		return nil
	}
	return s.database.Join(pid, downstreams)
}

// Leads reports whether this is the one replica that polls a downstream. The
// choice is by rendezvous hashing, so it moves only as replicas come and go.
func (s *Store) Leads(downstream string) bool {
	if s.database == nil {
		return true
	}
	return s.database.Leads(downstream)
}

// Replica returns the ID under which this process holds legs. It is zero for a file, before
// Join, and from when its lease may have lapsed, by its own clock, until it has been renewed.
func (s *Store) Replica() int64 {
	if s.database == nil {
		return 0
	}
	return s.database.Replica()
}

// Replicas returns the IDs of all whose leases stand. An ID is never given out again.
func (s *Store) Replicas() ([]int64, error) {
	if s.database == nil {
		return nil, nil
	}
	return s.database.Replicas()
}

// Beat is how often a replica looks for what it has not been told of. It is zero unless the store is Replicated.
func (s *Store) Beat() time.Duration {
	if s.database == nil {
		return 0
	}
	return s.database.Beat()
}

// News is what other replicas have done. It is only a hint: any may be lost, and at every Beat there is one with All.
type News struct {
	// All is set if anything may have changed, and Pauses if one of those has, or the Configs.
	All, Pauses bool
	// Watched names the downstreams with new locations.
	Watched []string
	// Triggers have changed as their upstreams see them.
	Triggers []uuid.UUID
}

func (tx *Tx) news() News {
	n := News{Pauses: tx.settingsChanged}
	for was, is := range tx.Changed() {
		if was != nil && (is == nil || was.Revision != is.Revision || was.Deleted != is.Deleted) {
			n.Triggers = append(n.Triggers, was.ID)
		}
		for i := 0; was != nil && is != nil && i < len(is.Legs); i++ {
			if l := &is.Legs[i]; l.NewlyWatched(was.Leg(i)) && !slices.Contains(n.Watched, l.Downstream) {
				n.Watched = append(n.Watched, l.Downstream)
			}
		}
	}
	return n
}

// Follow gives the news to take, until ctx is done. For a file it returns at once.
func (s *Store) Follow(ctx context.Context, take func(News)) {
	if s.database != nil {
		s.database.Follow(ctx, func(n postgres.News) {
			if n.All || n.Pauses {
				s.heard.Ring()
			}
			take(News(n))
		})
	}
}

// Import copies the whole of a file into a Replicated store that is empty and has no
// replica running, and returns the number of triggers. It is one transaction, which
// reads all back before it commits. The file must not be open, and is left as it is.
func (s *Store) Import(path string) (triggers int, err error) {
	if s.database == nil {
		return 0, errors.ErrUnsupported
	}
	err = bolt.Export(path, func(from engine.Dump) (err error) {
		triggers, err = s.database.Import(from)
		return err
	})
	if err != nil {
		return 0, err
	}
	return triggers, s.finishMigration()
}
