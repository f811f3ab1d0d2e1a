// Package lazy puts off work that most commands never need. To compile every regex of tcdn would be a quarter of its start.
package lazy

import (
	"os"
	"regexp"
	"strings"
	"sync"
)

// Regexp compiles an expression at its first use. A test binary compiles it at once, so that a mistake in it cannot wait for a user.
func Regexp(expr string) func() *regexp.Regexp {
	get := sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expr) })
	if len(os.Args) > 0 && strings.HasSuffix(os.Args[0], ".test") {
		get()
	}
	return get
}
