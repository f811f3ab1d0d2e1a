package store

import (
	"errors"
	"slices"
	"strconv"

	"github.com/tcdn/tcdn/internal/bell"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Changes counts the commits that have changed any Customers, and the times that all replicas were told to read their files.
type Changes struct {
	Customers int64 `cbor:"1,keyasint,omitempty"`
	Reloads   int64 `cbor:"2,keyasint,omitempty"`
}

// Covers reports whether c has all of some others.
func (c Changes) Covers(other Changes) bool {
	return c.Customers >= other.Customers && c.Reloads >= other.Reloads
}

// Configs is what tells each replica whether its config is the newest.
type Configs struct {
	Changes
	// Reported are those that an operator has been told are done. A replica accepts no trigger until it has heeded them.
	Reported Changes `cbor:"5,keyasint,omitzero"`
	// Files has the digests of the last few sets of files that were put in force. The newest is last, and has been that Since a time.
	Files []string `cbor:"3,keyasint,omitempty"`
	Since Time     `cbor:"4,keyasint,omitempty"`
}

// Edition says which config a process has in force. The zero value is never behind.
type Edition struct {
	// Files is a digest, and Customers is as in Configs.
	Files     string
	Customers int64
	// Partial is set if some stored customers are left out of it.
	Partial bool
}

// Supersedes reports whether a newer config has been put in force, at any replica.
func (c Configs) Supersedes(e Edition) bool {
	return e.Files != "" && (e.Customers < c.Customers || len(c.Files) > 0 && e.Files != c.Files[len(c.Files)-1])
}

var configsFact = []byte("tcdn:configs")

// Configs returns them as they were last put.
func (tx *Tx) Configs() (Configs, error) { return readFact[Configs](tx, configsFact) }

// ChangeConfigs has change alter them, with no other replica in between, and tells the others soon after the commit.
func (tx *Tx) ChangeConfigs(change func(*Configs) error) error {
	c, err := ownFact[Configs](tx, configsFact)
	if err == nil {
		err = change(&c)
	}
	putEncoded(tx, engine.Facts, configsFact, c)
	tx.settingsChanged = true
	return err
}

// Heed records the changes that this process has put in force, or has said that it cannot.
func (s *Store) Heed(c Changes) { s.heeded.Store(&c) }

// Heeded returns the last that Heed was given, or nil.
func (s *Store) Heeded() *Changes { return s.heeded.Load() }

// Overdue reports whether a change has been reported done that is not among some, as after a replica has been frozen or cut off.
func (tx *Tx) Overdue(heeded *Changes) (bool, error) {
	if !tx.replicated || heeded == nil {
		return false, nil
	}
	c, err := tx.Configs()
	return !heeded.Covers(c.Reported), err
}

// Heard is rung when another replica may have changed the Configs, and at each Beat. It is for one listener, and needs Follow to be running.
func (s *Store) Heard() bell.Bell { return s.heard }

// Customer is an included file of a config that lives in the store. The store does not read its Entries.
type Customer struct {
	Name string `cbor:"-"`
	// Revision is the Customers of the commit that last changed it.
	Revision int64  `cbor:"1,keyasint"`
	Changed  Time   `cbor:"2,keyasint"`
	By       string `cbor:"3,keyasint,omitempty"`
	// Entries is nil for one that is to be removed.
	Entries []byte `cbor:"4,keyasint"`
}

const customerFact, replicaFact = "tcdn:customer:", "tcdn:replica:"

// Customers returns them all, in the order of their names.
func (tx *Tx) Customers() (all []Customer, err error) {
	for name, data := range tx.Facts(customerFact) {
		c := Customer{Name: name[len(customerFact):]}
		err = errors.Join(err, decodeFact(name, data, &c))
		all = append(all, c)
	}
	return all, err
}

// PutCustomer must be called within ChangeConfigs, which counts the commit.
func (tx *Tx) PutCustomer(c Customer) {
	if k := key(customerFact + c.Name); c.Entries == nil {
		tx.tables.Delete(engine.Facts, k)
	} else {
		putEncoded(tx, engine.Facts, k, c)
	}
}

// Announce replaces what this replica says of itself, and returns the ID under which it has said it.
func (s *Store) Announce(data []byte) (id int64, _ error) {
	id = s.Replica()
	if id == 0 {
		return 0, nil
	}
	return id, s.Update(func(tx *Tx) error {
		tx.tables.Put(engine.Facts, key(replicaFact+strconv.FormatInt(id, 10)), data)
		return nil
	})
}

// Announcements returns what each replica whose lease stands has last said. It is nil for one that has said nothing yet.
func (s *Store) Announcements() (map[int64][]byte, error) {
	said := map[int64][]byte{}
	err := s.View(func(tx *Tx) error {
		for name, data := range tx.Facts(replicaFact) {
			id, _ := strconv.ParseInt(name[len(replicaFact):], 10, 64) // Announce has written it.
			said[id] = slices.Clone(data)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	// They are read second, so that none which has just joined is taken for one that has gone.
	ids, err := s.Replicas()
	standing := map[int64][]byte{}
	for _, id := range ids {
		standing[id] = said[id]
		delete(said, id)
	}
	if err == nil && len(said) > 0 {
		err = s.Update(func(tx *Tx) error {
			for gone := range said {
				tx.tables.Delete(engine.Facts, key(replicaFact+strconv.FormatInt(gone, 10)))
			}
			return nil
		})
	}
	return standing, err
}
