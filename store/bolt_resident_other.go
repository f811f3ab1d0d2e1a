//go:build !linux

package store

// unmapPages leaves them to the system.
func unmapPages(uintptr, int64) {}
