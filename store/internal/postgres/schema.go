package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// Schema is the version of the PostgreSQL schema that this package writes.
const Schema = 2

// schemaGuard fails with the SQLSTATE newerSchema if there is one. Its lock on the table lasts as long as its
// transaction, and a migration waits for that. So nothing is written in an old form after a migration.
var schemaGuard = fmt.Sprintf(`SELECT tcdn_refuse_older() FROM tcdn_schema WHERE version > %d`, Schema)

const newerSchema = "TC001"

var errNewerSchema = errors.New("a newer tcdn has migrated the database, so this one takes no more work and must be upgraded")

// migrations has a file for each version, which leads to it from the one before.
// A file that has been released never changes.
//
//go:embed schema/*.sql
var migrations embed.FS

// migrate is one transaction. Replicas that start together take turns, and all but the first find nothing to do.
func migrate(ctx context.Context, tx pgx.Tx) error {
	if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, lockOf("schema")); err != nil {
		return err
	}
	// A role that may not create tables can still use those that are there.
	var exists bool
	err := tx.QueryRow(ctx, `SELECT to_regclass('tcdn_schema') IS NOT NULL`).Scan(&exists)
	if err == nil && !exists {
		_, err = tx.Exec(ctx, `CREATE TABLE IF NOT EXISTS tcdn_schema (version integer PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())`)
	}
	version := 0
	if err == nil {
		err = tx.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM tcdn_schema`).Scan(&version)
	}
	if version > Schema {
		return fmt.Errorf("it has schema %d, and this tcdn knows up to schema %d; run the newer tcdn that wrote it", version, Schema)
	}
	for version++; err == nil && version <= Schema; version++ {
		var steps []byte
		if steps, err = migrations.ReadFile(fmt.Sprintf("schema/%d.sql", version)); err == nil {
			_, err = tx.Exec(ctx, fmt.Sprintf("LOCK TABLE tcdn_schema; %s; INSERT INTO tcdn_schema VALUES (%d)", steps, version))
		}
	}
	return err
}
