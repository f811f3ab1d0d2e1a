package config

import "slices"

// register knows which entries of a list have each value, so that thousands of them need not be compared in pairs.
// Entries are added in the order of their list.
type register map[claim][]int

// claim is a value, and the sort of thing that it is.
type claim struct{ sort, value string }

// claimsOf leaves out an empty value, which is one that is missing or has been reported.
func claimsOf[T ~string](sort string, values ...T) (all []claim) {
	for _, value := range values {
		if value != "" {
			all = append(all, claim{sort, string(value)})
		}
	}
	return all
}

// prefixClaims returns what to add for a prefix, and what to look for to find those that start with it or that it starts with.
func prefixClaims(sort, prefix string) (own, rivals []claim) {
	longer := "longer " + sort
	own, rivals = []claim{{sort, prefix}}, []claim{{sort, prefix}, {longer, prefix}}
	for n := range len(prefix) {
		own, rivals = append(own, claim{longer, prefix[:n]}), append(rivals, claim{sort, prefix[:n]})
	}
	return own, rivals
}

func (r register) add(entry int, claims []claim) {
	for _, c := range claims {
		r[c] = append(r[c], entry)
	}
}

// first returns the earliest entry that has any of the claims, or -1.
func (r register) first(claims []claim) int {
	return r.firstThat(claims, func(int) bool { return true })
}

// firstThat is first among the entries that pass a test.
func (r register) firstThat(claims []claim, passes func(entry int) bool) int {
	found := -1
	for _, c := range claims {
		if i := slices.IndexFunc(r[c], passes); i >= 0 && (found < 0 || r[c][i] < found) {
			found = r[c][i]
		}
	}
	return found
}

// take adds an entry, and returns the earliest that had any of its claims before, or -1.
func (r register) take(entry int, claims []claim) int {
	earlier := r.first(claims)
	r.add(entry, claims)
	return earlier
}

// FirstWith returns the first downstream for which it was called with a value. That may be d itself.
func (c *Checker) FirstWith(value string, d *Downstream) *Downstream {
	if c.firstWith[value] == nil {
		c.firstWith[value] = d
	}
	return c.firstWith[value]
}
