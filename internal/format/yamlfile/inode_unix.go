//go:build unix

package yamlfile

import (
	"os"
	"syscall"
)

// inodeOf returns a number that is the same under all of a file's names.
func inodeOf(info os.FileInfo) uint64 { return info.Sys().(*syscall.Stat_t).Ino }
