package cdni

import "strings"

// The sizes here are in bytes, and no less than those in any dialect's JSON.

// Len counts the URLs, CCIDs or objects of a spec. Any other spec is one item.
func (s *Spec) Len() int { return max(len(s.Values)+len(s.Objects), 1) }

// Len counts the items of all of a trigger's specs.
func (t *Trigger) Len() (n int) {
	for i := range t.Specs {
		n += t.Specs[i].Len()
	}
	return n
}

func quotedSize(s string) int {
	return len(s) + len(`"",`) + strings.Count(s, `"`) + strings.Count(s, `\`)
}

// BareSize is that of a spec without its Values and Objects.
func (s *Spec) BareSize() int {
	const wrapping = 220
	return wrapping + quotedSize(s.Match.Expr) + len(s.Unknown) + len(s.Value) + len(s.Sent)
}

// ItemSize is what one of a spec's Values or Objects adds to it.
func (s *Spec) ItemSize(i int) int {
	const wrapping = 60
	switch {
	case i < len(s.Values):
		return quotedSize(s.Values[i])
	case i < len(s.Objects):
		return wrapping + quotedSize(s.Objects[i].Href) + len(s.Objects[i].Unknown)
	}
	return 0
}

// BareSize is that of a trigger without its Specs.
func (t *Trigger) BareSize() int {
	const wrapping, perExtension = 100, 200
	n := wrapping + len(t.Unknown) + len(t.Envelope)
	for _, pid := range t.Path {
		n += quotedSize(string(pid))
	}
	for _, label := range t.Labels {
		n += quotedSize(label)
	}
	for _, e := range t.Extensions {
		n += max(perExtension+len(e.Value)+len(e.Unknown), len(e.Sent))
	}
	return n
}

// Size is that of a whole trigger. One that was read counts twice, since it also keeps its specs as they were sent.
func (t *Trigger) Size() int {
	n := t.BareSize()
	for i := range t.Specs {
		s := &t.Specs[i]
		n += s.BareSize()
		for j := range s.Len() {
			n += s.ItemSize(j)
		}
	}
	return n
}
