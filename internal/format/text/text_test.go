package text

import (
	"bytes"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		saved, err := e.NewEncoder().Bytes([]byte("a: é\r\nb\rc\n"))
		if got := string(Lines(saved)); err != nil || got != "a: é\nb\nc\n" {
			t.Errorf("%v: got %q, %v", e, got, err)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("\xfe\xff\x00a\x00\r\xd8"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got := Lines(data); bytes.ContainsRune(got, '\r') || bytes.HasPrefix(got, []byte("\ufeff")) {
			t.Fatalf("got %q", got)
		}
	})
}
