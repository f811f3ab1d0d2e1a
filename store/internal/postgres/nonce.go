package postgres

import (
	"time"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// UseNonce implements engine.Engine.
func (d *Database) UseNonce(hash []byte, until, now time.Time) (fresh bool, err error) {
	one := d.writer()
	one.queue(`INSERT INTO tcdn_nonces AS n VALUES ($1, $2) ON CONFLICT (hash) DO UPDATE SET until = $2 WHERE n.until <= $3 RETURNING true`, hash, until.UnixMicro(), now.UnixMicro()).each(nil, &fresh)
	one.queue(`DELETE FROM tcdn_nonces WHERE hash IN (SELECT hash FROM tcdn_nonces WHERE until <= $1 ORDER BY until LIMIT $2 FOR UPDATE SKIP LOCKED)`, now.UnixMicro(), engine.NonceSweep)
	err = one.once()
	return fresh && err == nil, err
}
