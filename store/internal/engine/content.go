package engine

import (
	"errors"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/record"
)

// Content is the large parts of one trigger. They are encoded as they are set,
// so that this work is done before Update and holds up no other writer. What
// has been set must not be changed afterwards.
type Content struct {
	codec *record.Codec
	id    uuid.UUID
	parts []ContentPart
	err   error
}

// ContentPart is one that has been encoded.
type ContentPart struct {
	ID   record.LegID
	Data []byte
}

// NewContent returns empty content for a trigger.
func NewContent(codec *record.Codec, id uuid.UUID) *Content {
	return &Content{codec: codec, id: id, parts: make([]ContentPart, 0, 4)}
}

// NewContent is that of the Store.
func (tx *Tx) NewContent(id uuid.UUID) *Content { return NewContent(tx.codec, id) }

// Last returns the stored size of the part that was set last, in bytes.
func (c *Content) Last() int { return len(c.parts[len(c.parts)-1].Data) }

// SetTrigger sets what the upstream asked for.
func (c *Content) SetTrigger(t *cdni.Trigger) {
	c.set(record.TriggerPart, func(k record.LegID) ([]byte, error) { return c.codec.EncodeTrigger(k, t) })
}

// SetDerived sets the URLs that were found in the trigger's object lists.
func (c *Content) SetDerived(urls []string) {
	c.set(record.DerivedPart, func(record.LegID) ([]byte, error) { return cbor.Marshal(urls) })
}

// SetPlan sets what a leg sends.
func (c *Content) SetPlan(leg int, p *record.Plan) {
	c.set(record.FirstPlan+leg, func(k record.LegID) ([]byte, error) { return c.codec.EncodePlan(k, p) })
}

// SetSamePlan is SetPlan for one that c has for another leg too. A large one is stored once, so that leg's must never be set again.
func (c *Content) SetSamePlan(leg, as int, p *record.Plan) {
	i := slices.IndexFunc(c.parts, func(part ContentPart) bool { return part.ID.Leg == record.FirstPlan+as })
	c.set(record.FirstPlan+leg, func(k record.LegID) ([]byte, error) { return c.codec.EncodeSamePlan(k, p, as, c.parts[i].Data) })
}

func (c *Content) set(part int, encode func(record.LegID) ([]byte, error)) {
	k := record.LegID{Trigger: c.id, Leg: part}
	data, err := encode(k)
	c.parts, c.err = append(c.parts, ContentPart{k, data}), errors.Join(c.err, err)
}
