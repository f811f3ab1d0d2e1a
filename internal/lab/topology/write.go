package topology

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

// write returns the text of a lab file that has been made in code. It goes by the tags that reading goes by.
func (f *File) write() []byte {
	return []byte(strings.Join(block(reflect.ValueOf(*f)), "\n") + "\n")
}

// member is a key of a mapping that has a value.
type member struct {
	key   string
	value reflect.Value
	// short is set if the value may stand for the whole mapping.
	short bool
}

func membersOf(v reflect.Value) (members []member) {
	for _, field := range reflect.VisibleFields(v.Type()) {
		key, _, _ := strings.Cut(field.Tag.Get("key"), ",")
		if value := v.FieldByIndex(field.Index); key != "" && !value.IsZero() {
			members = append(members, member{key, value, field.Tag.Get("short") != ""})
		}
	}
	return members
}

// block writes a mapping or a list with a line for each entry, and more lines for an entry that is too long for one.
func block(v reflect.Value) (lines []string) {
	if v.Kind() == reflect.Struct {
		for _, m := range membersOf(v) {
			if fitsLine(m.value) {
				lines = append(lines, m.key+": "+flow(m.value))
			} else {
				lines = append(append(lines, m.key+":"), indented("  ", block(m.value))...)
			}
		}
		return lines
	}
	for _, entry := range v.Seq2() {
		if fitsLine(entry) {
			lines = append(lines, "- "+flow(entry))
		} else {
			lines = append(lines, indented("- ", block(entry))...)
		}
	}
	return lines
}

func fitsLine(v reflect.Value) bool {
	const width = 110
	return v.Kind() != reflect.Struct && v.Kind() != reflect.Slice || len(flow(v)) <= width
}

// indented puts first before the first line, and as many spaces before the others.
func indented(first string, lines []string) []string {
	for i := range lines {
		lines[i], first = first+lines[i], strings.Repeat(" ", len(first))
	}
	return lines
}

var plainWord = lazy.Regexp(`^[A-Za-z][\w./-]*$`)

// flow writes a value on one line.
func flow(v reflect.Value) string {
	var entries []string
	switch v.Kind() {
	case reflect.Pointer:
		return flow(v.Elem())
	case reflect.Struct:
		members := membersOf(v)
		if len(members) == 1 && members[0].short {
			return flow(members[0].value)
		}
		for _, m := range members {
			entries = append(entries, m.key+": "+flow(m.value))
		}
		return "{" + strings.Join(entries, ", ") + "}"
	case reflect.Slice:
		for _, entry := range v.Seq2() {
			entries = append(entries, flow(entry))
		}
		return "[" + strings.Join(entries, ", ") + "]"
	case reflect.String:
		if plainWord().MatchString(v.String()) && !strings.EqualFold(v.String(), "null") {
			return v.String()
		}
		return string(text.Value(strings.ReplaceAll(v.String(), "${", "$${")))
	}
	return fmt.Sprint(v)
}
