// Package text reads files and bodies as people and editors really save them,
// and writes lines for people to read.
package text

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// Decode returns data as UTF-8 with no byte-order mark. UTF-16 is known by its mark.
// Any other data is returned as it is, so that its reader can place what is invalid.
func Decode(data []byte) []byte {
	decoded, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), data) // Neither decoder refuses any byte.
	return decoded
}

// ErrEncoding is for text that Decode has not made UTF-8 of.
var ErrEncoding = errors.New("is not UTF-8; save the file as UTF-8, or as UTF-16 with a byte-order mark")

// Check returns ErrEncoding with the first line of decoded data that is not text. No text has a zero byte.
func Check(data []byte) (line int, _ error) {
	for text := range bytes.Lines(data) {
		line++
		if !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
			return line, fmt.Errorf("this line %w", ErrEncoding)
		}
	}
	return 0, nil
}

// Lines is Decode, with every kind of line ending made a line feed, and
// without the end-of-file mark that DOS tools leave.
func Lines(data []byte) []byte {
	data = bytes.ReplaceAll(Decode(data), []byte("\r\n"), []byte("\n"))
	return bytes.TrimSuffix(bytes.ReplaceAll(data, []byte("\r"), []byte("\n")), []byte("\x1a"))
}
