// Package testsize lets a heavy test make the same assertions at two sizes: a small one for every run, and the full one with TCDN_FULL=1.
package testsize

import "os"

// Of returns the size for this run.
func Of[T any](small, full T) T {
	if os.Getenv("TCDN_FULL") != "" {
		return full
	}
	return small
}
