package config_test

import (
	"strings"
	"testing"
)

func FuzzParse(f *testing.F) {
	f.Add(base + "    rewrite: [{from: w.test/a, to: \"${HOST}\"}]\n    after: &a [east]\n    <<: {poll: 1d}\nlimits: {body: 1KiB}\n")
	f.Add("\xff\xfe{\x00}\x00")
	f.Fuzz(func(t *testing.T, file string) {
		// These would have the fuzzer read files of its own choosing.
		for _, word := range []string{"file", "tls", "ca"} {
			if strings.Contains(strings.ReplaceAll(file, "\x00", ""), word) {
				return
			}
		}
		if c, problems := parse(file); c == nil && problems == "" || c != nil && (len(c.Upstreams) == 0 || len(c.Downstreams) == 0) {
			t.Fatalf("got %+v, and %q", c, problems)
		}
	})
}
