package loopguard

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cdni"
)

// Header is where a Mark travels (RFC 8586). It is not in the body, which a peer may check against a schema.
const Header = "CDN-Loop"

// Mark tells the copies of one trigger from other triggers that only ask the same. The zero value is none.
type Mark struct {
	// ID cannot be guessed, so whatever has it was sent after the trigger was created.
	ID uuid.UUID
	// Via has the Name of each tcdn that the trigger has come through, in order.
	Via []string
}

const (
	namePrefix = "tcdn-"
	nameBytes  = 8
	// mostVia is more than any Guard admits.
	mostVia = 1024
)

// Name returns what stands for a CDN in a Mark. A PID may have characters that the header does not allow.
func Name(pid cdni.PID) string {
	sum := sha256.Sum256([]byte(strings.ToLower(string(pid))))
	return namePrefix + hex.EncodeToString(sum[:nameBytes])
}

// ParseMark reads the lines of a request's Header, and passes over the entries of other software.
func ParseMark(lines []string) (m Mark) {
	for _, line := range lines {
		for entry := range strings.SplitSeq(line, ",") {
			name, parameters, _ := strings.Cut(entry, ";")
			name = strings.TrimSpace(name)
			digits, ours := strings.CutPrefix(name, namePrefix)
			if sum, err := hex.DecodeString(digits); !ours || err != nil || len(sum) != nameBytes || len(m.Via) == mostVia {
				continue
			}
			m.Via = append(m.Via, strings.Clone(name))
			m.ID, _ = uuid.Parse(strings.TrimPrefix(strings.TrimSpace(parameters), "mark=")) // With no ID it is joined to nothing.
		}
	}
	return m
}

// String returns the value of the Header, which is empty for no Mark.
func (m Mark) String() string {
	if len(m.Via) == 0 {
		return ""
	}
	return strings.Join(m.Via, ", ") + "; mark=" + m.ID.String()
}

// Foreign reports whether a trigger has come through a CDN that is no tcdn since it was marked. path is as Arrived returns it.
func (m Mark) Foreign(path []cdni.PID) bool {
	if len(m.Via) == 0 {
		return false
	}
	marker := slices.IndexFunc(path, func(pid cdni.PID) bool { return Name(pid) == m.Via[0] })
	return slices.ContainsFunc(path[marker+1:], func(pid cdni.PID) bool { return !slices.Contains(m.Via, Name(pid)) })
}

// Derive returns the ID of a mark that stands for some words. The same words always give the same ID.
func Derive(from uuid.UUID, words ...string) uuid.UUID {
	const customVersion = 8
	return uuid.NewHash(sha256.New(), from, fmt.Appendf(nil, "%q", words), customVersion)
}

// AdmitMark is Admit for a trigger whose cdn-path a peer may have dropped. Under Join it may come back once,
// since it is then either joined to itself, or is not the same trigger and must be carried out.
func (g Guard) AdmitMark(m Mark, policy Policy) error {
	if len(m.Via) == 0 {
		return nil
	}
	own := Name(g.PID)
	if first := slices.Index(m.Via, own); first >= 0 && (!policy.Joins() || slices.Contains(m.Via[first+1:], own)) {
		return fmt.Errorf("loop: %s shows that the trigger has been through %s already", Header, g.PID)
	}
	if len(m.Via) > g.mostHops() {
		return fmt.Errorf("%s shows %d hops, and %s allows %d", Header, len(m.Via), g.PID, g.mostHops())
	}
	return nil
}

// MayWait reports whether a trigger that came by one way may wait, at the CDN with a Name, for the same trigger that came by another.
//
// Every request has a rank: the length of its Via, and then the last name in that. A request waits only for those of a higher
// rank, which its receiver sends or has joined. So no chain of waits can come back to its start.
func MayWait(later, first []string, name string) bool {
	onward := len(first) + 1
	return len(later) < onward || len(later) == onward && later[len(later)-1] < name
}
