package postgres

import (
	"bytes"
	"time"
)

// Swap holds no lock in the database, so a frozen replica holds up nobody.
func (d *Database) Swap(name string, next func(state []byte) []byte) error {
	d.swapping.Lock()
	defer d.swapping.Unlock()
	one := d.writer()
	for swapped := false; !swapped; {
		var old []byte
		one.queue(`SELECT state FROM tcdn_meters WHERE name = $1`, name).each(nil, &old)
		if one.send() != nil {
			break
		}
		state := next(old)
		if bytes.Equal(state, old) {
			break
		}
		// To forget a moment's use in a crash does no harm, so it need not wait for the disk.
		one.queue(`SELECT set_config('synchronous_commit', 'off', true)`)
		one.queue(`INSERT INTO tcdn_meters AS m VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET state = $2 WHERE m.state = $3 RETURNING true`,
			name, append([]byte{}, state...), old).each(nil, &swapped)
		if one.send() != nil {
			break
		}
	}
	return one.end()
}

// absencesMeter is the name under which replicas share when none of them was running. No rate limit has it.
const absencesMeter = "tcdn:absences"

// stamp notes that a replica is running, and learns when none was.
func (d *Database) stamp(slack time.Duration) error {
	return d.Swap(absencesMeter, func(stored []byte) []byte {
		now := time.Now().UnixMicro()
		d.absences.Restore(stored, now, slack)
		return d.absences.Stamp(now)
	})
}
