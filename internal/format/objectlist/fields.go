package objectlist

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/rewrite"
)

// maxReference bounds what the fields of one template may add up to.
const maxReference = rewrite.MaxURL

// fill replaces each field of a URL template with its value.
func fill(template string, field *regexp.Regexp, value func(field string) (string, bool)) (ref string, err error) {
	if template == "" || len(template) > maxReference {
		return "", errors.New("a URL template is missing, or too long")
	}
	room := maxReference
	ref = field.ReplaceAllStringFunc(template, func(name string) string {
		v, ok := value(name)
		room -= len(v)
		if !ok || room < 0 {
			err = fmt.Errorf("%.40s in a URL has no value here, or one that is too long", name)
			return ""
		}
		return v
	})
	return ref, err
}

// looksLikeLink reports whether something that is not known may name an object, by its value or by how its name ends.
func looksLikeLink(name, value string) bool {
	name, value = strings.ToLower(strings.TrimSpace(name)), strings.ToLower(value[:min(len(value), len("https://"))])
	if strings.HasPrefix(value, "http://") || strings.HasPrefix(value, "https://") {
		return true
	}
	return value != "" && !strings.HasPrefix(value, "urn:") && !strings.HasPrefix(value, "data:") &&
		slices.ContainsFunc([]string{"uri", "url", "href", "uritemplate", "urltemplate"}, func(end string) bool { return strings.HasSuffix(name, end) })
}

func renditionName(words ...string) string {
	return fmt.Sprintf("%.120s", strings.Join(slices.Compact(slices.DeleteFunc(words, func(w string) bool { return w == "" })), ", "))
}

// bitrate returns "" for what is none.
func bitrate(bits string) string {
	if n, err := strconv.ParseUint(bits, 10, 64); err == nil && n > 0 {
		return fmt.Sprint((n+999)/1000, " kbit/s")
	}
	return ""
}
