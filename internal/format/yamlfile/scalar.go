package yamlfile

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Size is a number of bytes.
type Size int64

var variable = lazy.Regexp(`\$?\$\{[^}]*\}?`)

var variableName = lazy.Regexp(`^\$\{([A-Za-z_][A-Za-z0-9_]*)\}$`)

// expand replaces ${NAME} and ${file:PATH} in a value that has been parsed, so
// that whatever they hold stays text. $${ is a plain ${.
func (d *decoder) expand(key, s string) (out string, err error) {
	if !strings.Contains(s, "${") {
		return strings.TrimSpace(s), nil
	}
	out = variable().ReplaceAllStringFunc(s, func(ref string) string {
		if strings.HasPrefix(ref, "$$") {
			return ref[1:]
		}
		if d.env == nil {
			err = errors.New(`has "${", which would let a stored customer read this machine's variables and files; write the value itself, or "$${" for the characters`)
			return ""
		}
		if path, ok := strings.CutPrefix(ref, "${file:"); ok && strings.HasSuffix(path, "}") {
			data, unread := d.ReadFile(d.Path(key, strings.TrimSuffix(path, "}")))
			err = cmp.Or(unread, err)
			return strings.TrimSpace(string(text.Decode(data)))
		}
		name := variableName().FindStringSubmatch(ref)
		if name == nil {
			err = errors.New(`"${" must be followed by a variable's name and "}"; write "$${" for the characters themselves`)
			return ""
		}
		value, _ := d.env(name[1])
		if value == "" {
			err = fmt.Errorf("the environment variable %s is not set, or is empty", name[1])
		}
		return value
	})
	return strings.TrimSpace(out), err
}

func (d *decoder) scalar(key string, n *node, into reflect.Value) {
	if n.form != scalarForm {
		d.Fail(key, "must be a single value, not a list or a mapping")
		return
	}
	s, err := d.expand(key, n.text)
	d.digest(key, s)
	if err == nil && s == "" {
		err = errors.New("is empty; give it a value, or remove it")
	}
	if err == nil {
		if wanted := set(into, s); wanted != "" {
			err = fmt.Errorf("%q is not %s", n.text, wanted)
		}
	}
	if err != nil {
		d.Fail(key, err.Error())
	}
}

// set returns what s should have been, if it cannot be the value of into.
func set(into reflect.Value, s string) (wanted string) {
	var n int64
	switch into.Type() {
	case reflect.TypeFor[time.Duration]():
		n, wanted = parseDuration(s), "a length of time above zero, such as 500ms, 30s, 24h or 7d"
	case reflect.TypeFor[Size]():
		n, wanted = parseSize(s), "a size above zero, such as 65536, 512KiB or 16MiB"
	case reflect.TypeFor[int]():
		n, wanted = parseCount(s), "a whole number above zero"
	case reflect.TypeFor[*int]():
		n = parseCount(s)
		if n < 0 || n == 0 && s != "0" {
			return "a whole number, or 0"
		}
		into.Set(reflect.ValueOf(new(int(n))))
		return ""
	case reflect.TypeFor[*bool]():
		into.Set(reflect.ValueOf(new(bool)))
		return set(into.Elem(), s)
	case reflect.TypeFor[bool]():
		switch strings.ToLower(s) {
		case "true", "yes", "on":
			into.SetBool(true)
		case "false", "no", "off":
		default:
			return "true or false"
		}
		return ""
	default:
		into.SetString(s)
		return ""
	}
	if n <= 0 {
		return wanted
	}
	into.SetInt(n)
	return ""
}

// parseCount returns zero for what is not a count. JSON writers may give 5 as 5.0.
func parseCount(s string) int64 {
	n, err := strconv.ParseInt(strings.TrimSuffix(s, ".0"), 10, 32)
	if err != nil {
		return 0
	}
	return n
}

func parseDuration(s string) int64 {
	const century = 36500
	if days, ok := strings.CutSuffix(s, "d"); ok {
		return min(parseCount(days), century) * int64(24*time.Hour)
	}
	d, _ := time.ParseDuration(s) // It gives zero on an error.
	return int64(d)
}

func parseSize(s string) int64 {
	number := strings.TrimRight(s, "KMGTikmgtBb ")
	units := map[string]int64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40}
	unit := units[strings.ToLower(strings.TrimSpace(s[len(number):]))]
	return min(parseCount(number), math.MaxInt64/max(unit, 1)) * unit
}
