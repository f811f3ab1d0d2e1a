package cdni

import (
	"fmt"
	"strings"
	"unicode"

	"github.com/tcdn/tcdn/internal/lazy"
)

// PID is a CDN Provider ID, such as "AS64496:0".
type PID string

const maxPID = 255

// Check reports why p cannot identify a CDN. v2 allows forms other than
// "AS<number>:<qualifier>", so any short word will do.
func (p PID) Check() error {
	switch {
	case p == "":
		return fmt.Errorf("is empty; a PID looks like %q", "AS64496:0")
	case len(p) > maxPID:
		return fmt.Errorf("is longer than %d bytes", maxPID)
	case strings.ContainsFunc(string(p), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return fmt.Errorf("holds a space or a control character; a PID looks like %q", "AS64496:0")
	}
	return nil
}

// Action is what a trigger asks for. v1 calls it the type.
type Action string

// The actions of RFC 8007, section 5.2.2.
const (
	Preposition Action = "preposition"
	Invalidate  Action = "invalidate"
	Purge       Action = "purge"
)

// Raw is one JSON value, kept as text.
type Raw []byte

// Trigger is what an upstream CDN asks for.
type Trigger struct {
	Action     Action      `cbor:"1,keyasint,omitempty"`
	Specs      []Spec      `cbor:"2,keyasint,omitempty"`
	Extensions []Extension `cbor:"3,keyasint,omitempty"`
	Labels     []string    `cbor:"4,keyasint,omitempty"`
	// Path lists the CDNs that have issued the trigger, the origin first.
	Path []PID `cbor:"5,keyasint,omitempty"`
	// Start asks for the trigger to be created in the active state.
	Start bool `cbor:"6,keyasint,omitempty"`
	// Unknown is an object of the trigger's members that no codec knows.
	Unknown Raw `cbor:"7,keyasint,omitempty"`
	// Envelope is the same for the v1 command round the trigger.
	Envelope Raw `cbor:"8,keyasint,omitempty"`
	// Dialect is the one that the trigger was read from, if it was read.
	Dialect Dialect `cbor:"9,keyasint,omitempty"`
}

// Command is a request posted to a CI/T root: a trigger, or in v1 a cancel.
type Command struct {
	Trigger *Trigger
	// Cancel holds the URLs of the triggers to cancel.
	Cancel []string
	// Path is the cdn-path of a cancel.
	Path []PID
}

// Change is a v2 request posted to a trigger. A nil member stays as it is.
type Change struct {
	State      State
	Action     Action
	Specs      []Spec
	Extensions []Extension
	Labels     []string
}

var labelForm = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}=[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)

// CheckLabel reports why s is not a trigger label.
func CheckLabel(s string) error {
	if !labelForm().MatchString(s) {
		return fmt.Errorf("is %s, but a label is key=value, each 1 to 63 letters, digits, hyphens, "+
			"dots or underscores that start with a letter or digit", excerpt(s))
	}
	return nil
}
