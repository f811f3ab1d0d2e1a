package plan

import (
	"fmt"
	"slices"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Format 1 knew a peer by the name and PID in each record, and left finished records as they were when it was
// renamed. So a migrated store has a peer for each such pair, and only its first config tells which are the same.

// reunite makes one peer of all those that are one entry's. moves has the new ID for each that changes.
func reunite(pairs, entries []store.Peer) (peers []store.Peer, moves map[string]string) {
	byName, byPID := map[string]int{}, map[cdni.PID][]int{}
	for n, e := range entries {
		byName[e.Name], byPID[e.PID] = n, append(byPID[e.PID], n)
	}
	// The pairs are ranked by their claim to the name as an ID, which is where pauses and delivery logs are.
	const current, earlier, gone = 0, 1, 2
	var ranked [gone + 1][]int
	entryOf := map[int]int{}
	for i, p := range pairs {
		n, named := byName[p.Name]
		rank := gone
		switch same := byPID[p.PID]; {
		case named && !p.Removed && p.PID == entries[n].PID:
			rank = current
		case len(same) == 1:
			n, rank = same[0], earlier
		case named && !p.Removed && len(same) == 0 && sharesContent(p, entries[n]):
			rank = earlier
		}
		entryOf[i], ranked[rank] = n, append(ranked[rank], i)
	}
	slices.Reverse(ranked[earlier])
	moves, taken, idOf := map[string]string{}, map[string]bool{}, map[int]string{}
	for rank, some := range ranked {
		for _, i := range some {
			p, n := pairs[i], entryOf[i]
			id, known := idOf[n]
			if rank == gone || !known {
				id = p.Name
				if taken[id] || p.Removed {
					id = fmt.Sprintf("%s~%d", p.Name, len(peers))
				}
				p.Removed = true
				if rank != gone {
					p, idOf[n] = entries[n], id
				}
				p.ID, taken[id] = id, true
				peers = append(peers, p)
			}
			if id != pairs[i].ID {
				moves[pairs[i].ID] = id
			}
		}
	}
	return peers, moves
}
