package objectlist

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/html/charset"

	"github.com/tcdn/tcdn/cdni"
)

func parseJSON(body []byte, _ string, emit emitter) error {
	objects, err := cdni.DecodeObjects(body)
	for i := 0; err == nil && i < len(objects); i++ {
		err = emit(entry{Object: objects[i]})
	}
	return err
}

// parseText wants whole URLs. Taking a line for a relative one would turn an
// error page into a list of objects.
func parseText(body []byte, _ string, emit emitter) error {
	return eachLine(body, func(line string) error {
		if strings.HasPrefix(line, "#") {
			return nil
		}
		return emit(entry{Object: cdni.Object{Href: line}})
	})
}

// eachLine passes over blank lines, and says on which line an error arose.
func eachLine(body []byte, read func(line string) error) error {
	number := 0
	for raw := range bytes.Lines(body) {
		number++
		if !utf8.Valid(raw) {
			return fmt.Errorf("line %d is not UTF-8", number)
		}
		// Files that were joined have a byte-order mark at each seam.
		if line := strings.TrimSpace(strings.TrimPrefix(string(raw), "\ufeff")); line != "" {
			if err := read(line); err != nil {
				return fmt.Errorf("line %d: %w", number, err)
			}
		}
	}
	return nil
}

func parseXML[T any](body []byte, into *T) error {
	d := xml.NewDecoder(bytes.NewReader(body))
	d.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(label), "utf-") {
			return r, nil // It has been made UTF-8 already.
		}
		return charset.NewReaderLabel(label, r)
	}
	if err := d.Decode(into); err != nil {
		return fmt.Errorf("it cannot be read: %w", err)
	}
	return nil
}
