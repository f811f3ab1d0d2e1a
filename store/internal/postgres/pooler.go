package postgres

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"
)

var errPooler = errors.New("it is behind a pooler in transaction mode, where tcdn's settings and notifications would reach other clients; " +
	"use session mode, or connect to the server itself")

// checkSessions returns errPooler unless a connection has one server process to itself.
// It comes before any setting is made, so it leaves none behind.
//
// Such a pooler hands a process to another client as soon as a transaction has ended. So
// one connection asks for its process before and during a transaction of another's. Either
// the other is given the same process, or the first is given a new one.
func checkSessions(ctx context.Context, config *pgx.ConnConfig) error {
	ctx, cancel := context.WithTimeout(ctx, 2*config.ConnectTimeout+patience)
	defer cancel()
	var conns [2]*pgx.Conn
	for i := range conns {
		conn, err := pgx.ConnectConfig(ctx, config)
		if err != nil {
			return err
		}
		defer func() { _ = conn.Close(ctx) }() // Its transaction has written nothing.
		conns[i] = conn
	}
	process := func(conn *pgx.Conn) (pid uint32, err error) {
		err = conn.QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeSimpleProtocol).Scan(&pid)
		return pid, err
	}
	first, err := process(conns[0])
	if err != nil || first == conns[0].PgConn().PID() { // A pooler gives a number of its own at the start.
		return err
	}
	for range 10 {
		err := pgx.BeginFunc(ctx, conns[1], func(pgx.Tx) error {
			other, err := process(conns[1])
			if err != nil {
				return err
			}
			if other == first {
				return errPooler
			}
			again, err := process(conns[0])
			if err == nil && again != first {
				return errPooler
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
