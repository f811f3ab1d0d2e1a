package text

import (
	"fmt"
	"strings"
)

// Escape percent-encodes all that is not ASCII, and the characters given. An
// escape that is there already stays as it is.
func Escape(s, unsafe string) string {
	return EscapeFunc(s, func(c byte) bool { return strings.IndexByte(unsafe, c) >= 0 })
}

// EscapeFunc percent-encodes all that is not ASCII, and each byte that is unsafe.
func EscapeFunc(s string, unsafe func(c byte) bool) string {
	var b strings.Builder
	for i := range len(s) {
		if c := s[i]; c > '~' || unsafe(c) {
			fmt.Fprintf(&b, "%%%02X", c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
