package loopguard

// Policy says what to do with a trigger that has already come by way of
// another upstream. The zero value follows each trigger's own standard: v1
// relays it, and v2 rejects it.
type Policy string

// The policies that override the standards.
const (
	Relay  Policy = "relay"
	Reject Policy = "reject"
)
