package text

import (
	"bytes"
	"errors"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEveryWayOfSavingReadsTheSame(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
	} {
		saved, err := e.NewEncoder().Bytes([]byte("a: é\r\nb\rc\n"))
		if got := string(Lines(saved)); err != nil || got != "a: é\nb\nc\n" {
			t.Errorf("%v: got %q, %v", e, got, err)
		}
	}
}

func TestAnyOtherEncodingIsAnErrorAtItsLine(t *testing.T) {
	for e, want := range map[encoding.Encoding]int{
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM): 1, unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM): 1,
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM): 1, utf32.UTF32(utf32.BigEndian, utf32.UseBOM): 1, charmap.Windows1252: 2,
	} {
		saved, _ := e.NewEncoder().Bytes([]byte("a\r\nb: é\n"))
		if line, err := Check(Lines(saved)); line != want || !errors.Is(err, ErrEncoding) {
			t.Errorf("%v: got line %d, %v", e, line, err)
		}
	}
}

func FuzzLines(f *testing.F) {
	f.Add([]byte("\xfe\xff\x00a\x00\r\xd8"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if got := Lines(data); bytes.ContainsRune(got, '\r') {
			t.Fatalf("got %q", got)
		}
	})
}
