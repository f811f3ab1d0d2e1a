package store

import (
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// Peer is an upstream or a downstream that some config has had. Records and indexes know it by its ID alone, so they outlast any change of name or PID.
type Peer struct {
	ID   string   `cbor:"1,keyasint"`
	Name string   `cbor:"2,keyasint"`
	PID  cdni.PID `cbor:"3,keyasint,omitempty"`
	// Owns is an upstream's content. For one that is known only from a migration, it has some hosts of its triggers.
	Owns []string `cbor:"4,keyasint,omitempty"`
	// Removed is set if the last config lacked it. Its name is then free for another.
	Removed bool `cbor:"5,keyasint,omitempty"`
}

// Peers are all that a store has known, those that were removed too.
type Peers struct {
	Upstreams   []Peer `cbor:"1,keyasint,omitempty"`
	Downstreams []Peer `cbor:"2,keyasint,omitempty"`
	// Revision counts the configs that have changed them.
	Revision int `cbor:"3,keyasint,omitempty"`
}

var peersFact = []byte("tcdn:peers")

// Peers returns them as they were last put. Within an Update, no other replica can put them meanwhile.
func (tx *Tx) Peers() (Peers, error) { return ownFact[Peers](tx, peersFact) }

// PutPeers replaces them.
func (tx *Tx) PutPeers(p Peers) { putEncoded(tx, engine.Facts, peersFact, p) }
