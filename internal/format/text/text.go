// Package text reads files and bodies as people and editors really save them,
// and writes lines for people to read.
package text

import (
	"bytes"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns data as UTF-8 with no byte-order mark. UTF-16 and UTF-32 are
// known by their mark, or by the zero bytes of a first character in ASCII. Any
// other data is returned as it is, so that its reader can place what is invalid.
func Decode(data []byte) []byte {
	if from := encodingOf(data); from != nil {
		if decoded, err := from.NewDecoder().Bytes(data); err == nil {
			data = decoded
		}
	}
	for bytes.HasPrefix(data, []byte(mark)) {
		data = data[len(mark):]
	}
	return data
}

const mark = "\ufeff"

// encodingOf returns nil for UTF-8.
func encodingOf(data []byte) (from encoding.Encoding) {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case len(data) < 4:
	case starts("\xff\xfe\x00\x00") || data[0] != 0 && string(data[1:4]) == "\x00\x00\x00":
		from = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00"):
		from = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe") || data[1] == 0:
		from = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff") || data[0] == 0:
		from = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return from
}

// Lines is Decode, with every kind of line ending made a line feed, and
// without the end-of-file mark that DOS tools leave.
func Lines(data []byte) []byte {
	data = bytes.ReplaceAll(Decode(data), []byte("\r\n"), []byte("\n"))
	return bytes.TrimSuffix(bytes.ReplaceAll(data, []byte("\r"), []byte("\n")), []byte("\x1a"))
}
