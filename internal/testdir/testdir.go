// Package testdir keeps the temporary files of a package's tests in memory, where the system allows it.
// The tests that start many stores and servers otherwise spend a sixth of their time in the file system.
package testdir

import "os"

// InMemory sets TMPDIR to a new folder in memory, and returns a function that removes it.
// It does nothing if TMPDIR is set already, which is how to run the tests on a disk.
func InMemory() (remove func()) {
	memory := memoryFolder()
	if memory == "" || os.Getenv("TMPDIR") != "" {
		return func() {}
	}
	dir, err := os.MkdirTemp(memory, "tcdn")
	if err != nil {
		return func() {}
	}
	if os.Chmod(dir, 0o755) == nil { // Some servers run as another user.
		_ = os.Setenv("TMPDIR", dir) // Otherwise the disk will do.
	}
	return func() { _ = os.RemoveAll(dir) }
}
