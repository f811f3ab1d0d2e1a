package bolt

import "syscall"

func unmapPages(start uintptr, size int64) {
	_, _, _ = syscall.Syscall(syscall.SYS_MADVISE, start, uintptr(size), syscall.MADV_DONTNEED) // It is only advice.
}
