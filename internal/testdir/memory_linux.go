package testdir

import "golang.org/x/sys/unix"

// memoryFolder returns "" unless there is one with room to spare, and from which a program can be run. A container's has neither.
func memoryFolder() string {
	const folder, room = "/dev/shm", 4 << 30
	var fs unix.Statfs_t
	if unix.Statfs(folder, &fs) != nil || fs.Flags&unix.ST_NOEXEC != 0 || fs.Bavail*uint64(fs.Bsize) < room {
		return ""
	}
	return folder
}
