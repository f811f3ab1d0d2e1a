package fleet

import (
	"errors"
	"iter"
	"net/http"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/pcre"
	"github.com/tcdn/tcdn/rewrite"
)

// Item is one thing to purge.
type Item struct {
	cdni.Spec
	// Host and Target are those of a URL.
	Host, Target string
	// refusal is set if it was planned for another kind of downstream, and this one cannot take it.
	refusal error
}

// Batch is some items for one node.
type Batch struct {
	Items []Item
	// Own is what a purge by tag may reach.
	Own  rewrite.Scope
	errs map[int]error
}

// OfType returns the items of some types, with their indexes.
func (b *Batch) OfType(types ...cdni.SpecType) iter.Seq2[int, Item] {
	return func(yield func(int, Item) bool) {
		for i, item := range b.Items {
			for _, t := range types {
				if item.Type == t && item.refusal == nil && !yield(i, item) {
					return
				}
			}
		}
	}
}

// Note records what has gone wrong with an item, if anything has. An error takes the place of a doubt.
func (b *Batch) Note(i int, err error) {
	if _, doubt := errors.AsType[Unconfirmed](b.errs[i]); err == nil || b.errs[i] != nil && !doubt {
		return
	}
	if b.errs == nil {
		b.errs = map[int]error{}
	}
	b.errs[i] = err
}

// refusesTarget reports whether an error says that a cache takes no request for a target.
func refusesTarget(err error) bool {
	_, refused := errors.AsType[*rewrite.Error](err)
	answer, answered := errors.AsType[*cdni.HTTPError](err)
	return refused || answered && answer.Status == http.StatusBadRequest || errors.Is(err, Unmarked(http.StatusBadRequest))
}

// EachSpelling is Purge for a cache that takes one URL at a time.
func (b *Batch) EachSpelling(purge func(host, target string) error) error {
	for i, item := range b.OfType(cdni.URLs) {
		for j, target := range driver.Spellings(item.Target) {
			err := purge(item.Host, target)
			// No viewer can have had it cached under a further spelling that the cache refuses.
			if j > 0 && refusesTarget(err) {
				continue
			}
			b.Note(i, err)
			if isTrouble(err) {
				return nil
			}
		}
	}
	return nil
}

// Tags returns those of the batch, and the index of each.
func (b *Batch) Tags() (tags []string, items []int) {
	for i, item := range b.OfType(cdni.CCIDs) {
		tags, items = append(tags, item.Values[0]), append(items, i)
	}
	return tags, items
}

// CheckSelector is Check for a cache that reads lists of tags, and tests patterns and regexes with PCRE.
func CheckSelector(cache string, item cdni.Spec) (err error) {
	switch item.Type {
	case cdni.CCIDs:
		return driver.CheckTag(cache, item.Values[0], 1024, ",")
	case cdni.Pattern, cdni.Regex:
		_, err = pcre.Of(item)
	default:
	}
	return err
}
