package store

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/tcdn/tcdn/cdni"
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
	s := &Store{}
	database, err := postgres.Open(ctx, url, cmp.Or(o.Lease, DefaultLease), &s.common)
	if err != nil {
		return nil, err
	}
	s.engine, s.database = database, database
	return s, nil
}

// CheckPostgresURL says what is wrong with one, and does not show it.
func CheckPostgresURL(url string) error { return postgres.CheckURL(url) }

// Shared reports whether other processes may have the store open too.
func (s *Store) Shared() bool { return s.database != nil }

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

// Claim leases those of some tasks that are still as they were seen, and
// that no other replica has or is claiming. It is for a Shared store, after Join.
func (s *Store) Claim(tasks []Queued) ([]*Lease, error) {
	if s.database == nil {
		return nil, errors.ErrUnsupported
	}
	return s.database.Claim(tasks)
}

// Return ends those of some leases that no commit has. If it cannot, all of the
// replica's lapse, so no leg is ever left with a holder that has forgotten it.
func (s *Store) Return(leases []*Lease) {
	if s.database != nil {
		s.database.Return(leases)
	}
}

// Beat is how often a replica looks for what it has not been told of. It is zero unless the store is Shared.
func (s *Store) Beat() time.Duration {
	if s.database == nil {
		return 0
	}
	return s.database.Beat()
}

// Follow gives the news to take, until ctx is done. For a file it returns at once.
func (s *Store) Follow(ctx context.Context, take func(News)) {
	if s.database != nil {
		s.database.Follow(ctx, take)
	}
}

// Hush tells the other replicas that a downstream has asked to be left alone. Zero ends that.
func (s *Store) Hush(downstream string, until Time) error {
	if s.database == nil {
		return nil
	}
	return s.database.BroadcastRetryAfter(downstream, until)
}

// Import copies the whole of a file into a Shared store that is empty and has no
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
	return triggers, err
}
