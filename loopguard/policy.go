package loopguard

// Policy says what to do with a trigger that has already come by way of another upstream. The zero value is Join.
type Policy string

const (
	// Join sends on only once what has the same Mark and the same content, and gives every way the outcome.
	Join Policy = "join"
	// Relay sends each on, as RFC 8007 does.
	Relay Policy = "relay"
	// Reject fails the later ones, as v2 recommends.
	Reject Policy = "reject"
)

// Joins reports whether p is Join.
func (p Policy) Joins() bool { return p != Relay && p != Reject }
