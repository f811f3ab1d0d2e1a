package budget

import (
	"strings"
	"testing"
)

func TestADocumentWithTooManyValuesIsRefused(t *testing.T) {
	const items = 100_000
	for name, c := range map[string]struct {
		element string
		times   int
		refused bool
	}{
		"a spec for each item": {`{"a":1,"b":2,"c":{"urls":["u"]}}`, items, false},
		"commas in URLs":       {`",,,,,,,,"`, items, false},
		"empty specs":          {`{}`, 4 * items, true},
		"many members":         {`{` + strings.Repeat(`"a":0,`, mostMembers) + `"a":0}`, 1, true},
		"nested arrays":        {`[[[[]]]]`, items, true},
	} {
		document := `{"specs":[` + strings.Repeat(c.element+",", c.times) + `0]}`
		if err := CheckElements([]byte(document), items); (err != nil) != c.refused {
			t.Errorf("%s: %v", name, err)
		}
	}
}
