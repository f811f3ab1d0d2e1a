package store

import (
	"bytes"
	"sync"
)

// meters are those of a file, which keeps them in memory. With a database, the
// lock keeps a replica from racing itself.
type meters struct {
	mu     sync.Mutex
	states map[string][]byte
}

// Swap replaces a small state that replicas share, such as that of a rate limit.
// next is given nil at first. It must not change what it is given, and is called
// again if another replica has come in between. No lock is held in the database,
// so a frozen replica holds up nobody.
func (s *Store) Swap(name string, next func(state []byte) []byte) error {
	s.meters.mu.Lock()
	defer s.meters.mu.Unlock()
	if s.replica == nil {
		if s.meters.states == nil {
			s.meters.states = map[string][]byte{}
		}
		s.meters.states[name] = next(s.meters.states[name])
		return nil
	}
	one := session{pool: s.replica.db.writes}
	for swapped := false; !swapped; {
		var old []byte
		if one.queue(`SELECT state FROM tcdn_meters WHERE name = $1`, name).each(nil, &old); one.send() != nil {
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
