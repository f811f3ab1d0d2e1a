package store

import (
	"cmp"
	"iter"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/store/internal/engine"
)

// Reading is what one edge has answered for one URL of a takedown.
type Reading struct {
	// URL is the one that was read, in the downstream's names.
	URL  string `cbor:"1,keyasint,omitempty"`
	Edge string `cbor:"2,keyasint,omitempty"`
	// Status is zero if there was no answer, and Note then says why.
	Status int    `cbor:"3,keyasint,omitempty"`
	Note   string `cbor:"4,keyasint,omitempty"`
	At     Time   `cbor:"5,keyasint,omitempty"`
}

// Readings are some of a trigger's. They take the place of any earlier ones with the same Downstream and Key.
type Readings struct {
	// Downstream is an ID.
	Downstream string    `cbor:"1,keyasint,omitempty"`
	Key        int64     `cbor:"-"`
	All        []Reading `cbor:"2,keyasint,omitempty"`
}

func readingsGroup(id uuid.UUID) key { return append(contentKey(id, derivedPart), 'r') }

// Readings yields all of a trigger's, by downstream and then by key.
func (tx *Tx) Readings(id uuid.UUID) iter.Seq[*Readings] {
	return func(yield func(*Readings) bool) {
		for _, data := range tx.tables.Members(engine.Content, [][]byte{readingsGroup(id)}, nil, false) {
			some, _, err := decode[Readings](id, data)
			tx.err = cmp.Or(tx.err, err)
			if err != nil || !yield(some) {
				return
			}
		}
	}
}
