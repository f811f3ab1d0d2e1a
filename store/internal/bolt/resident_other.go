//go:build !linux

package bolt

// unmapPages leaves them to the system.
func unmapPages(uintptr, int64) {}
