package node

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/config"
)

// includesFact has a line for each pattern of include that matched a file in the last config that was in force.
const includesFact = "includes"

// checkIncludes refuses a config whose pattern matched files before, at this start or an earlier one, and matches
// none now. An unmounted volume would otherwise drop its CDNs, and purges would be complete without them.
func (n *Node) checkIncludes(c *config.Config) error {
	before, err := n.store.Recall(includesFact)
	if err != nil {
		return fmt.Errorf("cannot read what include has matched before: %w", err)
	}
	var now []string
	for _, p := range c.Included {
		if p.Matches {
			now = append(now, p.Text)
		} else if slices.Contains(strings.Split(string(before), "\n"), p.Text) {
			return fmt.Errorf("%s: include: %s matched files before and matches none now, so their peers would be dropped; "+
				"bring the files back or, if that is meant, remove the pattern or leave it a file that has only a comment", p.Where, p.Text)
		}
	}
	if fact := strings.Join(now, "\n"); fact != string(before) {
		return n.store.Remember(includesFact, []byte(fact))
	}
	return nil
}
