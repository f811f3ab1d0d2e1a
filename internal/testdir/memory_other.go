//go:build !linux

package testdir

func memoryFolder() string { return "" }
