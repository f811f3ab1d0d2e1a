package objectlist

import (
	"bytes"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tcdn/tcdn/cdni"
)

func parseJSON(d *document) error {
	objects, err := cdni.DecodeObjects(d.body)
	for i := 0; err == nil && i < len(objects) && d.goesOn(); i++ {
		d.object(objects[i], listed)
	}
	return err
}

// listed is the rendition of what a plain list has.
const listed = "listed objects"

// parseText wants whole URLs. Taking a line for a relative one would turn an
// error page into a list of objects.
func parseText(d *document) error {
	d.eachLine(func(line string) error {
		if !strings.HasPrefix(line, "#") {
			d.object(cdni.Object{Href: line}, listed)
		}
		return nil
	})
	return nil
}

// eachLine passes over blank lines. It reports an error with its line, and goes on.
func (d *document) eachLine(read func(line string) error) {
	number := 0
	for raw := range bytes.Lines(d.body) {
		number++
		// Files that were joined have a byte-order mark at each seam.
		switch line := strings.TrimSpace(strings.TrimPrefix(string(raw), "\ufeff")); {
		case line == "":
		case !d.goesOn():
			return
		case line[0] != '#' && !utf8.ValidString(line):
			d.report(fmt.Errorf("line %d is not UTF-8", number))
		default:
			if err := read(line); err != nil {
				d.report(fmt.Errorf("line %d: %w", number, err))
			}
		}
	}
}
