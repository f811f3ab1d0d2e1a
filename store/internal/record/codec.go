package record

import (
	"errors"
	"fmt"
	"math"

	"github.com/fxamacker/cbor/v2"
	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/budget"
)

// Errors of decoding.
var (
	ErrNotFound = errors.New("no such trigger")
	ErrCorrupt  = errors.New("the store is damaged")
)

// The parts of a trigger's content. A part is named by a LegID, with one of these for the leg.
const (
	TriggerPart = 0
	DerivedPart = 1
	FirstPlan   = 2
)

// Codec turns what is stored into bytes and back. The zero value is ready.
type Codec struct {
	records  cache[Record]
	triggers cache[cdni.Trigger]
	plans    cache[Plan]
}

// EncodeRecord returns r as it is stored. r must not change afterwards.
func (c *Codec) EncodeRecord(r *Record) ([]byte, error) {
	return c.records.encode(LegID{Trigger: r.ID}, r, 0)
}

// DecodeRecord returns a record that must not be changed. keep says that it is likely to be read again.
func (c *Codec) DecodeRecord(id uuid.UUID, data []byte, keep bool) (*Record, error) {
	r, err := c.records.decode(LegID{Trigger: id}, data, keep)
	if err == nil && r.ID != id { // Another trigger has the same bytes, and so shares the slot.
		copied := *r
		copied.ID, r = id, &copied
	}
	return r, err
}

// EncodeTrigger returns t as it is stored. t must not change afterwards.
func (c *Codec) EncodeTrigger(part LegID, t *cdni.Trigger) ([]byte, error) {
	return c.triggers.encode(part, t, storedSize(t))
}

// DecodeTrigger returns one that must not be changed.
func (c *Codec) DecodeTrigger(part LegID, data []byte) (*cdni.Trigger, error) {
	return c.triggers.decode(part, data, false)
}

// storedSize returns a little more than the bytes of most triggers.
func storedSize(t *cdni.Trigger) int {
	size := 512
	for i := range t.Specs {
		size += 32 + len(t.Specs[i].Sent) + len(t.Specs[i].Match.Expr)
		for _, v := range t.Specs[i].Values {
			size += len(v) + 2 + min(len(v)>>8, 1)
		}
	}
	return size
}

// A plan is stored as a CBOR map. An outline is stored as the array of its Origins, and a large plan that
// equals another leg's as that leg's number. The first release cannot read those two, so a replica
// that still runs it leaves such a leg alone, and does not send it as a trigger that selects nothing.
const (
	cborNumber = 0
	cborArray  = 4
)

// EncodePlan returns p as it is stored. p must not change afterwards.
func (c *Codec) EncodePlan(part LegID, p *Plan) ([]byte, error) {
	if p.Trigger.Specs == nil && p.Origins != nil {
		return cbor.Marshal(p.Origins)
	}
	size := storedSize(&p.Trigger)
	for _, origin := range p.Origins {
		size += 8 + 5*(len(origin.Values)+len(origin.Found))
	}
	return c.plans.encode(part, p, size)
}

// EncodeSamePlan is EncodePlan for one that another leg has stored in full, as some bytes.
func (c *Codec) EncodeSamePlan(part LegID, p *Plan, leg int, data []byte) ([]byte, error) {
	if len(data) > budget.Small {
		return cbor.Marshal(leg)
	}
	c.plans.keep(part, data, p)
	return data, nil
}

// DecodePlan returns one that must not be changed. content reads a part.
func (c *Codec) DecodePlan(part LegID, content func(LegID) []byte) (*Plan, error) {
	data := content(part)
	if len(data) > 0 && data[0]>>5 == cborNumber {
		leg, err := Decode[int](part, data)
		if err != nil {
			return nil, err
		}
		part.Leg = FirstPlan + *leg
		data = content(part)
	}
	if len(data) > 0 && data[0]>>5 == cborArray {
		origins, err := Decode[[]Part](part, data)
		if err != nil {
			return nil, err
		}
		return &Plan{Origins: *origins}, nil
	}
	return c.plans.decode(part, data, false)
}

// The sizes of triggers are limited where they come in. What was written must
// always be read again.
var decoder = func() cbor.DecMode {
	mode, err := cbor.DecOptions{MaxArrayElements: math.MaxInt32, UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		panic(err)
	}
	return mode
}()

// Decode returns a value that nothing else shares, or ErrNotFound for no data.
func Decode[T any](k LegID, data []byte) (*T, error) {
	if data == nil {
		return nil, ErrNotFound
	}
	v := new(T)
	if err := decoder.Unmarshal(data, v); err != nil {
		return nil, fmt.Errorf("%w: trigger %s: %w", ErrCorrupt, k.Trigger, err)
	}
	if r, ok := any(v).(*Record); ok { // The ID is the key, and not in the bytes.
		r.ID = k.Trigger
	}
	return v, nil
}
