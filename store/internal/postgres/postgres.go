// Package postgres keeps the store's tables in a database that replicas share. Each replica renews
// a lease at every beat, and hears of the others' commits by NOTIFY. The schema folder has the tables.
package postgres

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// DefaultLease is how long a replica may be silent before others take over its legs.
const DefaultLease = 10 * time.Second

const (
	// patience is how long the database may take over one round trip.
	patience    = 15 * time.Second
	connectWait = 5 * time.Second
	checkWait   = 2 * time.Second
)

// Database is the engine.Engine of a PostgreSQL database.
type Database struct {
	absences *engine.Absences
	replica  *replica
	// swapping keeps a replica from racing itself for a meter.
	swapping sync.Mutex
	// Views have a pool of their own, so that many of them cannot make a lease lapse.
	reads, writes *pgxpool.Pool
	size          measured
}

// Open makes or migrates the tables. No error shows the URL.
func Open(ctx context.Context, url string, lease time.Duration, absences *engine.Absences) (*Database, error) {
	config, err := poolConfig(url, lease)
	if err != nil {
		return nil, err
	}
	if err := checkSessions(ctx, config.ConnConfig); err != nil {
		return nil, fmt.Errorf("store in PostgreSQL: %w", err)
	}
	d := &Database{absences: absences}
	if d.writes, err = pgxpool.NewWithConfig(ctx, config); err != nil {
		return nil, err
	}
	if err = pgx.BeginFunc(ctx, d.writes, func(tx pgx.Tx) error { return migrate(ctx, tx) }); err == nil {
		d.reads, err = pgxpool.NewWithConfig(ctx, config.Copy())
	}
	if err != nil {
		d.writes.Close()
		return nil, fmt.Errorf("store in PostgreSQL: %w", err)
	}
	d.replica = newReplica(d, lease)
	return d, nil
}

// CheckURL says what is wrong with one, and does not show it.
func CheckURL(url string) error {
	_, err := poolConfig(url, DefaultLease)
	return err
}

// settings are those of each connection. A lock is given up if its replica falls
// silent, a commit waits for the disk and for any standby unless the URL says
// otherwise, and a plan that was made for an empty table does not scan it once
// it is full. For that, too, each join with an array has an
// "= ANY" on a primary key, or a LATERAL that cannot be turned round.
//
// synchronous_commit is set even where it has that value already, since a
// connection that has not set it follows every reload of the server's config.
const settings = `SET idle_in_transaction_session_timeout = %d;
	SET default_transaction_isolation = 'read committed';
	SELECT set_config(name, CASE WHEN source = 'client' OR setting = 'remote_apply' THEN setting ELSE 'on' END, false)
		FROM pg_settings WHERE name = 'synchronous_commit';
	SET plan_cache_mode = force_generic_plan; SET jit = off;
	SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_sort = off; SET enable_hashjoin = off; SET enable_mergejoin = off`

func poolConfig(url string, lease time.Duration) (*pgxpool.Config, error) {
	const form = "the PostgreSQL URL must be like postgres://user:password@host:5432/database, with special characters percent-encoded"
	if !strings.HasPrefix(url, "postgres://") && !strings.HasPrefix(url, "postgresql://") {
		return nil, errors.New(form)
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// Only the cause of a fault in its options is sure to hold no password.
		if _, cause, ok := strings.Cut(err.Error(), "failed to configure TLS "); ok {
			return nil, errors.New("the PostgreSQL URL has wrong TLS options " + cause)
		}
		return nil, errors.New(form + ", and with options that libpq knows")
	}
	// Then part of the password has been taken for a name, which an error would show.
	if strings.Contains(config.ConnConfig.Host+config.ConnConfig.Database, "@") {
		return nil, errors.New(form)
	}
	if !strings.Contains(url, "pool_max_conns=") {
		config.MaxConns = 6
	}
	config.MaxConns = max(config.MaxConns, 4)
	c := config.ConnConfig
	c.ConnectTimeout = cmp.Or(c.ConnectTimeout, connectWait)
	c.RuntimeParams["application_name"] = cmp.Or(c.RuntimeParams["application_name"], "tcdn")
	if c.ValidateConnect == nil { // Of several hosts, it is the primary that is wanted.
		c.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	}
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, fmt.Sprintf(settings, (lease/2).Milliseconds()))
		return err
	}
	return config, nil
}

// Update fails at once if the last beat has, as View does. A database that hangs would hold each caller for long.
func (d *Database) Update(fn func(engine.Tx) error) error {
	x := d.newTables(&session{pool: d.writes, begin: "BEGIN", guarded: true, err: d.replica.trouble()}, true)
	defer func() { _ = x.end() }() // Its error has been returned.
	if err := fn(x); err != nil && x.err == nil {
		return err
	}
	if err := x.commit(); err != nil {
		return fmt.Errorf("writing to the store: %w", err)
	}
	return nil
}

// View implements engine.Engine.
func (d *Database) View(fn func(engine.Tx) error) error {
	x := d.newTables(&session{pool: d.reads, begin: "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", err: d.replica.trouble()}, false)
	defer func() { _ = x.end() }() // Its error has been returned.
	err := fn(x)
	if x.err != nil {
		return fmt.Errorf("reading the store: %w", x.err)
	}
	return err
}

// writer returns a session in which each round trip is a transaction.
func (d *Database) writer() *session {
	s := &session{pool: d.writes, guarded: true}
	if err := d.replica.trouble(); errors.Is(err, errNewerSchema) {
		s.err = err
	}
	return s
}

// Check asks now, and also minds whether the replica's last write got through.
func (d *Database) Check() error {
	one := d.writer()
	one.wait = checkWait
	one.queue(`SELECT`)
	return cmp.Or(one.once(), d.replica.trouble())
}

// Close implements engine.Engine.
func (d *Database) Close() error {
	d.replica.leave()
	d.reads.Close()
	d.writes.Close()
	return nil
}
