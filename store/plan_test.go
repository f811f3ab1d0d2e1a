package store

import (
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store/internal/engine"
)

// planOf returns a plan with a spec of each size. Zero is a pattern, and every other list has only some of its origin's values.
func planOf(sizes ...int) *Plan {
	p := &Plan{Trigger: cdni.Trigger{Action: cdni.Purge, Labels: []string{"a=b"}}}
	for i, size := range sizes {
		spec, origin := cdni.Spec{Type: cdni.Pattern, Match: cdni.Match{Expr: fmt.Sprint("*/", i)}}, Part{Spec: i}
		if size > 0 {
			spec = cdni.Spec{Type: cdni.URLs}
		}
		for j := range size {
			spec.Values = append(spec.Values, fmt.Sprintf("https://w.test/%d/%d", i, j))
			if i%2 == 1 {
				origin.Values, origin.Found = append(origin.Values, 2*j), append(origin.Found, j)
			}
		}
		p.Trigger.Specs, p.Origins = append(p.Trigger.Specs, spec), append(p.Origins, origin)
	}
	return p
}

// itemsIn returns each item of a plan with where it came from.
func itemsIn(p *Plan) (items []string) {
	for i, s := range p.Trigger.Specs {
		origin := p.Origins[i]
		for j, text := range s.Items() {
			value := j
			if origin.Values != nil {
				value = origin.Values[j]
			}
			items = append(items, fmt.Sprint(p.Trigger.Labels, text, origin.Spec, value, span(origin.Found, j, j+1)))
		}
	}
	return items
}

func anyRangeOfAPlanIsReadBack(t *testing.T, s *Store) {
	random := rand.New(rand.NewPCG(8007, 1))
	for range 40 {
		var sizes []int
		for range 1 + random.IntN(5) {
			sizes = append(sizes, oneOf(random, 3, 0, 1, pageItems-1, pageItems, 3*pageItems+1))
		}
		want, r := planOf(sizes...), &Record{ID: uuid.New(), Legs: []Leg{{}, {PlanOf: 1}}}
		must(t, s.Update(func(tx *Tx) error {
			tx.PutContent(r.ID, &Content{Trigger: &cdni.Trigger{}, Plans: []LegPlan{{0, planOf(sizes...)}}})
			tx.Put(r)
			return nil
		}))
		// A modification leaves the plans that were stored with the trigger.
		must(t, edit(s, r.ID, func(tx *Tx, _ *Record) { tx.PutContent(r.ID, &Content{Trigger: &want.Trigger}) }))
		all := itemsIn(want)
		must(t, s.View(func(tx *Tx) error {
			tx.cache = &caches{}
			if got, err := tx.Plan(r, 1); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%v is not read back whole: %v", sizes, err)
			}
			for range 10 {
				part := &r.Legs[1]
				part.From = random.IntN(len(all))
				part.Items = 1 + random.IntN(len(all)-part.From)
				if got, err := tx.Plan(r, 1); err != nil || !slices.Equal(itemsIn(got), all[part.From:][:part.Items]) {
					t.Errorf("of %v, %d items from %d are not read back: %v", sizes, part.Items, part.From, err)
				}
			}
			got, err := tx.Trigger(r.ID)
			if !reflect.DeepEqual(got, &want.Trigger) {
				t.Errorf("the trigger of %v is not read back", sizes)
			}
			return err
		}))
	}
}

// reading counts the bytes that are read.
type reading struct {
	engine.Tx
	bytes int
}

func (r *reading) Get(t engine.Table, key []byte) ([]byte, error) {
	value, err := r.Tx.Get(t, key)
	r.bytes += len(value)
	return value, err
}

func TestAPartReadsTheSameInAPlanOfAnySize(t *testing.T) {
	t.Parallel()
	s, _ := newStore(t)
	read := func(size int) (bytes int) {
		r := &Record{ID: uuid.New(), LargeBytes: 1 << 20, Legs: []Leg{{From: 1100, Items: 10}}}
		must(t, s.Update(func(tx *Tx) error {
			tx.PutContent(r.ID, &Content{Plans: []LegPlan{{0, planOf(size)}}})
			counted := &reading{Tx: tx.tables}
			tx.tables = counted
			_, err := tx.Plan(r, 0)
			bytes = counted.bytes
			return err
		}))
		return bytes
	}
	if short, long := read(2000), read(200_000); short == 0 || long > short+10 {
		t.Errorf("it reads %d bytes of a short plan, and %d of a long one", short, long)
	}
}
