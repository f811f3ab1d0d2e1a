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
