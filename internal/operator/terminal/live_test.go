package terminal

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
	"github.com/tcdn/tcdn/internal/testassert"
)

func TestALogGetsALineForEachChangeAndNoOther(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		live, away := NewLive(&out), errors.New("connection refused")
		for _, reading := range []struct {
			state cdni.State
			err   error
		}{{cdni.Active, nil}, {cdni.Active, nil}, {cdni.Active, away}, {cdni.Active, away}, {cdni.Complete, nil}} {
			time.Sleep(time.Second)
			live.Show(&remote.Trigger{State: reading.state}, reading.err)
		}
		live.Clear()
		testassert.Equal(t, "the log", out.String(), "     1s  trigger: active\n     3s  trying again: connection refused\n     5s  trigger: complete\n")
	})
}

func TestATableFitsItsTerminalAndIsTakenBackWhole(t *testing.T) {
	t.Parallel()
	const width, height = 20, 6
	var out strings.Builder
	live := NewLive(&out)
	live.size = func() (int, int) { return width, height }
	live.Show(&remote.Trigger{State: cdni.Active, Downstreams: slices.Repeat([]inspect.DownstreamState{{Name: strings.Repeat("é", 30), State: cdni.Pending}}, 10)}, nil)
	lines := strings.Split(strings.TrimPrefix(out.String(), "\r"), "\x1b[K\n")
	testassert.Equal(t, "lines drawn", len(lines)-1, height-1)
	for _, line := range lines {
		testassert.Equal(t, line+" wraps", utf8.RuneCountInString(line) >= width, false)
	}
	out.Reset()
	live.Clear()
	testassert.Equal(t, "what clears it", out.String(), "\r"+strings.Repeat("\x1b[A", height-1)+"\x1b[J")
}
