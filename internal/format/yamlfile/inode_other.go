//go:build !unix

package yamlfile

import "os"

// inodeOf makes do with the size, which is also the same under all of a file's names.
func inodeOf(info os.FileInfo) uint64 { return uint64(info.Size()) }
