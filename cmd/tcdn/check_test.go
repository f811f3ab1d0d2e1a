//go:build unix

package main

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
)

func TestASignalEndsACommandThatIsStillLoading(t *testing.T) {
	for command, want := range map[string]error{"check": errStopped, "serve": nil} {
		// The load cannot end while this pipe is open.
		path := filepath.Join(t.TempDir(), "tcdn.yaml")
		if err := syscall.Mkfifo(path, 0o600); err != nil {
			t.Fatal(err)
		}
		ctx, stop := context.WithCancel(t.Context())
		root, ended := newRoot(), make(chan error)
		root.SetArgs([]string{command, "--config", path})
		root.SetErr(io.Discard)
		go func() { ended <- root.ExecuteContext(ctx) }()
		pipe, err := os.OpenFile(path, os.O_WRONLY, 0) // This waits for the reader.
		stop()
		if err != nil {
			t.Fatal(err)
		}
		if err := <-ended; !errors.Is(err, want) {
			t.Errorf("%s ended with %v, want %v", command, err, want)
		}
		_ = pipe.Close() // Nothing has been written.
	}
}
