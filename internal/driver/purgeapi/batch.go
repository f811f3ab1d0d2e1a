package purgeapi

import (
	"cmp"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// entry is one spelling of an item, as the vendor names it, or as much of one as fits
// a request. One with an err is an item that fails.
type entry struct {
	item   cdni.Spec
	group  Group
	values []string
	// alternate is set for each spelling but the first. If the vendor refuses it, the item does not fail.
	alternate bool
	err       error
	remarks
}

// bodyOverhead is room for all of a body but its values.
const bodyOverhead = 32

// size is that of some values in a JSON array.
func size(values []string) (bytes int) {
	for _, v := range values {
		bytes += len(v) + strings.Count(v, `\`) + strings.Count(v, `"`) + len(`"",`)
	}
	return bytes
}

// most returns how many values one request takes.
func (d *Driver) most(g Group) int {
	q := d.config.Limits
	return min(q.Batch, cmp.Or(g.MaxValues, q.Batch), cmp.Or(rateOf(q, g.PerValue).Burst, q.Batch), cmp.Or(rateOf(q, g.AlsoPerValue).Burst, q.Batch))
}

// appendEntries adds copies of e that name a target.
func (d *Driver) appendEntries(all []entry, e entry, t Target) []entry {
	var names [][]string
	e.group, names, e.err = d.names(t)
	if e.err != nil {
		return append(all, e)
	}
	for i, values := range names {
		room := d.most(e.group)
		if limit := int(d.config.Limits.Bytes); limit > 0 && bodyOverhead+size(values) > limit {
			room = 1
		}
		for e.values = range slices.Chunk(values, room) {
			e.alternate = i > 0
			all = append(all, e)
		}
	}
	return all
}

// digestOf stands for some entries, in their order.
func digestOf(entries []entry) uint32 {
	h := crc32.NewIEEE()
	var line []byte
	for _, e := range entries {
		line = append(append(line[:0], e.group.Name...), e.group.Host...)
		for _, v := range e.values {
			line = append(append(line, 0), v...)
		}
		_, _ = h.Write(append(line, '\n')) // A hash takes all.
	}
	return h.Sum32()
}

// batch returns the values of as many entries as fit one request, and how many those are.
func (d *Driver) batch(entries []entry, most int) (values []string, n int) {
	group, bytes, seen := entries[0].group, bodyOverhead, map[string]bool{}
	room, limit := d.most(group), int(d.config.Limits.Bytes)
	for _, e := range entries[:min(len(entries), cmp.Or(most, len(entries)))] {
		fresh := slices.DeleteFunc(slices.Clone(e.values), func(v string) bool { return seen[v] })
		bytes += size(fresh)
		if n > 0 && (e.err != nil || e.group != group || len(values)+len(fresh) > room || limit > 0 && bytes > limit) {
			break
		}
		for _, v := range fresh {
			seen[v] = true
		}
		values, n = append(values, fresh...), n+1
	}
	return values, n
}
