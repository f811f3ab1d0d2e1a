package bolt

import bolt "go.etcd.io/bbolt"

// maxResident is about how much of the file may stay in the process's memory. The system
// counts each page of the map that has been touched, and takes none back until it is short.
const maxResident = 32 << 20

// touched notes that some bytes of the file have been read, and in time lets go of them all.
// They stay in the system's cache.
func (f *File) touched(bytes int64) {
	if bytes == 0 || f.resident.Add(bytes) < maxResident || f.resident.Swap(0) < maxResident {
		return
	}
	// Within a transaction the map cannot move. A closed store has none.
	_ = f.db.View(func(tx *bolt.Tx) error {
		unmapPages(f.db.Info().Data, tx.Size())
		return nil
	})
}
