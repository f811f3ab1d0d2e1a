package postgres

import (
	"strconv"

	"github.com/tcdn/tcdn/cdni"
)

// member is a replica as its row shows it. Its names may be many, so they are sent and read only when their digest is new.
type member struct {
	id     int64
	pid    cdni.PID
	digest int64
	// names never changes, and is shared by the members with the same digest.
	names map[string]bool
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

// queueMembers adds every replica to all. It reads no names that one of known has.
func (s *session) queueMembers(known []member, all *[]member) {
	digests, sets := []int64{}, map[int64]map[string]bool{}
	for _, m := range known {
		digests, sets[m.digest] = append(digests, m.digest), m.names
	}
	var m member
	var names []string
	s.queue(`SELECT id, pid, digest, CASE WHEN digest <> ALL($1) THEN downstreams END FROM tcdn_replicas`, digests).each(func() {
		if sets[m.digest] == nil {
			sets[m.digest] = setOf(names)
		}
		m.names = sets[m.digest]
		*all = append(*all, m)
	}, &m.id, &m.pid, &m.digest, &names)
}

// Leads chooses by rendezvous hashing, so the choice moves only as replicas come and go.
func (d *Database) Leads(downstream string) bool {
	var leader, best int64
	for _, m := range d.replica.now.Load().members {
		if m.names[downstream] {
			if score := lockOf(downstream, strconv.FormatInt(m.id, 10)); leader == 0 || score > best {
				leader, best = m.id, score
			}
		}
	}
	return leader != 0 && leader == d.Replica()
}

// Served asks once in each transaction who is there, since a replica may have joined after the last beat.
func (x *tables) Served(name string) bool {
	if !x.membersRead {
		known := x.members
		x.members, x.membersRead = nil, true
		x.queueMembers(known, &x.members)
		_ = x.send() // The transaction fails.
	}
	for _, m := range x.members {
		if m.names[name] {
			return true
		}
	}
	return false
}
