package postgres

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

// session queues statements, and sends them in one round trip. It takes a
// connection only when it must. After an error it does nothing more.
type session struct {
	pool *pgxpool.Pool
	// begin starts its transaction. Without it, each round trip is one.
	begin string
	// guarded has each transaction fail if the schema is newer than this package's. Whatever writes for a replica needs it, but for its leaving.
	guarded bool
	// wait is for one round trip, if that is not patience.
	wait time.Duration

	begun bool
	conn  *pgxpool.Conn
	batch pgx.Batch
	err   error
}

// query is a statement that has been queued.
type query struct{ *pgx.QueuedQuery }

func (s *session) queue(sql string, args ...any) query {
	if !s.begun && s.batch.Len() == 0 {
		if s.begin != "" {
			s.batch.Queue(s.begin)
			s.begun = true
		}
		if s.guarded {
			s.batch.Queue(schemaGuard)
		}
	}
	return query{s.batch.Queue(sql, args...)}
}

// each has every row scanned into columns, and then given to do, which may be nil.
func (q query) each(do func(), columns ...any) {
	q.Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, columns, func() error {
			if do != nil {
				do()
			}
			return nil
		})
		return err
	})
}

// send returns the first error that the session has met.
func (s *session) send() error {
	batch := s.batch
	s.batch = (pgx.Batch{})
	if s.err != nil || batch.Len() == 0 {
		return s.err
	}
	wait := patience
	if s.wait != 0 {
		wait = s.wait
	}
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	if s.conn == nil {
		s.conn, s.err = s.pool.Acquire(ctx)
		if s.err != nil {
			return s.err
		}
	}
	s.err = s.conn.SendBatch(ctx, &batch).Close()
	if codeOf(s.err) == newerSchema {
		s.err = errNewerSchema
	}
	return s.err
}

// end gives the connection back, and returns the session's error.
func (s *session) end() error {
	if s.conn == nil {
		return s.err
	}
	conn := s.conn.Conn().PgConn()
	if !conn.IsClosed() && conn.TxStatus() != 'I' {
		ctx, cancel := context.WithTimeout(context.Background(), checkWait)
		defer cancel()
		_ = conn.Exec(ctx, "ROLLBACK").Close() // If that fails, the pool drops the connection.
	}
	lost := conn.IsClosed() || codeOf(s.err) == readOnly
	s.conn.Release()
	if lost { // The others are to the same server.
		s.pool.Reset()
	}
	s.conn = nil
	return s.err
}

// once sends what is queued, and ends the session.
func (s *session) once() error {
	_ = s.send() // end returns it.
	return s.end()
}

// readOnly is the error of a server that is no longer the primary.
const readOnly = "25006"

// codeOf returns the SQLSTATE of a statement that the server has refused, if it has.
func codeOf(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok && e.SeverityUnlocalized == "ERROR" {
		return e.Code
	}
	return ""
}

// lockOf returns the number of an advisory lock.
func lockOf(name ...string) int64 {
	sum := sha256.Sum256([]byte("tcdn\x00" + strings.Join(name, "\x00")))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// bytesArray is a form that pgx encodes without reflection.
type bytesArray = pgtype.FlatArray[[]byte]
