package yamlfile

import (
	"fmt"
	"os"
	"strings"
	"testing"
)

type lists struct {
	Rows []struct {
		Words []string `key:"words"`
	} `key:"rows"`
}

func TestAFileIsNotRefusedForItsSize(t *testing.T) {
	const words = 100
	rows := baseNodes/words + 1
	file := "rows:\n  - words: &all [" + strings.Repeat("w, ", words) + "]\n" + strings.Repeat("  - words: *all\n", rows)
	if got, problems := Parse("f", []byte(file), os.LookupEnv, func(*File, *lists) {}); got == nil || len(got.Rows) != rows+1 {
		t.Error(problems)
	}
}

func TestAliasesThatNeverEndAreRefused(t *testing.T) {
	doubling := "rows:\n  - &a0 {words: [w]}\n"
	for i := range 40 {
		doubling += fmt.Sprintf("  - &a%d {<<: [*a%d, *a%[2]d]}\n", i+1, i)
	}
	for _, file := range []string{"rows: [&a {<<: *a}]", "rows: [&a {<<: [*a, *a]}]\n#" + strings.Repeat(" ", 4<<20), doubling} {
		if got, problems := Parse("f", []byte(file), os.LookupEnv, func(*File, *lists) {}); got != nil || !strings.Contains(fmt.Sprint(problems), "aliases never end") {
			t.Errorf("%.40q: %.200v", file, problems)
		}
	}
}

func TestWhatWouldBeMisreadIsRefusedAtItsLine(t *testing.T) {
	const first = "rows:\n  - words: [!!str 1, !!int 2]\n"
	for rest, want := range map[string]string{
		"  - words: !secret hunter2\n":       `f:3: a value that starts with "!" is a YAML tag`,
		"  - words: !hunter2\n":              `f:3: a value that starts with "!" is a YAML tag`,
		"  - words: !!binary hunter2=\n":     `f:3: a value that starts with "!" is a YAML tag`,
		"  - !override {words: [hunter2]}\n": `f:3: a value that starts with "!" is a YAML tag`,
		"  - words: [w]\n    <<: *none\n":    `f:4: rows[1]: a value that starts with "*" is a YAML alias`,
		"  - words: [w]\n    <<: 3\n":        `f:4: rows[1]: must be a mapping`,
		"rows.words: w\n":                    `f:3: unknown key "rows.words"; write "words:" on a line of its own, indented under "rows:"`,
	} {
		got, problems := Parse("f", []byte(first+rest), os.LookupEnv, func(*File, *lists) {})
		if said := fmt.Sprint(problems); got != nil || !strings.Contains(said, want) || strings.Contains(said, "hunter2") {
			t.Errorf("%q: got %s, want %s", rest, said, want)
		}
	}
}

func TestANoBreakSpaceIsNamedThoughTheErrorComesLater(t *testing.T) {
	_, problems := Parse("f", []byte("# A\u00a0comment.\nname:\u00a0a\n# Another.\n\nrows: []\n"), os.LookupEnv, func(*File, *lists) {})
	if want := "line 2 has a no-break space"; !strings.Contains(fmt.Sprint(problems), want) {
		t.Errorf("got %v, want %q", problems, want)
	}
}
