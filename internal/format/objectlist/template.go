package objectlist

import (
	"errors"
	"fmt"
	"regexp"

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
		if room -= len(v); !ok || room < 0 {
			err = fmt.Errorf("%.40s in a URL has no value here, or one that is too long", name)
			return ""
		}
		return v
	})
	return ref, err
}
