package logging

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/google/uuid"
	"golang.org/x/text/encoding/unicode"
)

// In these, "|" is a tab.
const (
	fields = "#record-type:|cdni_http_request_v1\n#fields:|date|time|time-taken|c-groupid|cs-method|u-uri|protocol|sc-status|sc-total-bytes\n"
	head   = "#version:|cdni/1.0\n#UUID:|urn:uuid:00000000-0000-4000-8000-000000000001\n"
)

func record(url string) string {
	return "2026-01-31|23:59:60.5|0.02|g|GET|" + url + "|HTTP/1.1|200|512\n"
}

var spell = strings.NewReplacer("|", "\t", "\n", "\r\n").Replace

func hashed(lines string) string {
	return fmt.Sprintf("%s#SHA256-hash:\t%x\r\n", spell(lines), sha256.Sum256([]byte(spell(lines))))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func scan(file string) (s Summary, faults string, err error) {
	s, err = Scan(strings.NewReader(file), func(r *Record) error {
		faults += r.Fault
		return nil
	})
	return s, faults, err
}

// Section 3.3.
func TestACorruptFileIsNamedWithItsLine(t *testing.T) {
	good := head + fields + record("https://e.test/a")
	for file, want := range map[string]string{
		"":                                             "line 1: the file is empty",
		"<html>":                                       "line 1: a logging file starts with #version:",
		strings.Replace(good, "1.0", "2.0", 1):         `line 1: the version is "cdni/2.0"`,
		good + "#version:|cdni/1.0\n":                  "line 6: it is a second version directive",
		good + "#uuid:|x\n":                            "line 6: it is a second uuid directive",
		"#version:|cdni/1.0\n" + fields:                "no UUID directive",
		head:                                           "it needs a record-type",
		head + record("x"):                             "line 3: a record comes before",
		head + "#fields:|a\n":                          "line 3: fields comes before any record-type",
		good + "#record-type:|x\n1\n":                  "line 7: a record comes before",
		good + "#fields:|date|time\n":                  "line 6: fields lacks time-taken",
		good + "#fields:|date|DATE\n":                  `line 6: fields has "DATE"`,
		good + strings.Repeat("a", maxLine+1):          "line 6: it is longer than",
		good + "#SHA256-hash:|00\n":                    `line 6: the SHA256-hash is "00"`,
		hashed(good) + record("x"):                     "line 7: it follows the SHA256-hash",
		strings.Replace(hashed(good), "512", "513", 1): "line 6: the SHA256-hash is",
	} {
		if _, _, err := scan(strings.ReplaceAll(file, "|", "\t")); !errors.As(err, new(*Corrupt)) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	broken := io.MultiReader(strings.NewReader(spell(good)), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := Scan(broken, func(*Record) error { return nil }); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a read that fails gives %v", err)
	}
}

// Section 3.4.
func TestABadRecordIsIgnoredAlone(t *testing.T) {
	for change, want := range map[[2]string]string{
		{"|512", ""}: "8 values for 9 fields", {"|512", "|1|2"}: "10 values", {"|g|", "||"}: "c-groupid is empty", {"|g|", "|\x1b|"}: "control character",
		{"01-31", "02-31"}: "date is", {"23:59", "24:00"}: "time is", {"|200", "|2000"}: "sc-status is", {"0.02", "fast"}: "time-taken is", {"512", "-1"}: "sc-total-bytes is",
	} {
		s, fault, err := scan(hashed(head + fields + strings.Replace(record("x"), change[0], change[1], 1) + strings.Replace(record("x"), "512", "-", 1)))
		if err != nil || s.Records != 1 || s.Ignored != 1 || !strings.Contains(fault, want) {
			t.Errorf("%q: got %+v, %q and %v; want %q", change, s, fault, err, want)
		}
	}
}

func TestAFileAsPeopleSaveItKeepsItsHash(t *testing.T) {
	clean := hashed(head + "#remark:|é\n#new-directive:|x\n" + fields + record("https://e.test/a") + "#record-type:|other\n#fields:|a|a\n1|2\n")
	wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean)
	must(t, err)
	for name, file := range map[string]string{
		"clean": clean, "LF": strings.ReplaceAll(clean, "\r", ""), "BOM": "\xef\xbb\xbf" + clean, "UTF-16": wide,
		"blank lines": "\n" + strings.ReplaceAll(clean, "\n", "\n\r\n"), "no last newline": strings.TrimSpace(clean),
	} {
		if s, _, err := scan(file); err != nil || s.Records != 2 || s.Ignored != 0 || !s.Hashed {
			t.Errorf("%s: got %+v and %v", name, s, err)
		}
	}
}

func TestWhatIsWrittenIsAsTheStandardSpellsIt(t *testing.T) {
	var out bytes.Buffer
	want, w := hashed(head+fields+record("a")+record("b")), NewWriter(&out, uuid.MustParse("00000000-0000-4000-8000-000000000001"), "")
	_, err := Scan(strings.NewReader(want), func(r *Record) error {
		w.Record(r.Layout, r.Values)
		return nil
	})
	if must(t, errors.Join(err, w.Close())); out.String() != want {
		t.Errorf("got\n%s\nwant\n%s", &out, want)
	}
}

func FuzzAFileIsReadOrCorrupt(f *testing.F) {
	f.Add(hashed(head + fields + record("https://e.test/a")))
	f.Fuzz(func(t *testing.T, file string) {
		if _, _, err := scan(file); err != nil && !errors.As(err, new(*Corrupt)) {
			t.Fatal(err)
		}
	})
}
