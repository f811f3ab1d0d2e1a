package main

import (
	"runtime/debug"
	"testing"
)

func TestAReleaseIsToldFromABuild(t *testing.T) {
	for _, c := range []struct{ stamped, module, sum, want string }{
		{"v1.2.3", "(devel)", "", "v1.2.3 release"},
		{"", "v1.2.3-rc.1", "h1:x", "v1.2.3-rc.1 release"},
		{"v1.2.4-snapshot-abc1234", "", "", "v1.2.4-snapshot-abc1234 development build"},
		{"", "v0.0.0-20260101000000-abcdef123456", "h1:x", "v0.0.0-20260101000000-abcdef123456 development build"},
		{"", "v1.2.3+dirty", "", "v1.2.3+dirty development build"},
		{"", "(devel)", "", "devel development build"},
	} {
		if name, kind := nameOf(c.stamped, debug.Module{Version: c.module, Sum: c.sum}); name+" "+kind != c.want {
			t.Errorf("%+v is %s, a %s", c, name, kind)
		}
	}
}
