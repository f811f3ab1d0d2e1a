package peer

import (
	"fmt"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
)

type sample struct {
	Names List[string] `json:"names"`
	Inner struct {
		Port int   `json:"port"`
		List []int `json:"list"`
	} `json:"inner"`
}

// decoded returns the value, or else the error.
func decoded(v sample, err error) string {
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(v)
}

func TestAnErrorNamesItsPlace(t *testing.T) {
	for doc, want := range map[string]string{
		`{"names":"a"}`:           "{[a] {0 []}}",
		`{"names":["a","b"]}`:     "{[a b] {0 []}}",
		`{"names":["a",7]}`:       "names[1] must be a string",
		`{"inner":{"port":"80"}}`: "inner.port must be a whole number",
		`{"inner":{"list":{}}}`:   "inner.list must be an array",
		`[]`:                      "the document must be an object",
		"{\n\n,":                  "the document is not valid JSON, at line 3",
	} {
		testassert.Says(t, doc, decoded(Decode[sample]("", []byte(doc))), want)
	}
}

func TestOnlyAnOptionalMemberOfTheWrongTypeIsDropped(t *testing.T) {
	for _, c := range []struct {
		doc      string
		optional []string
		want     string
	}{
		{`{"names":"a","inner":{"port":"80","list":[1]}}`, []string{"/inner/port"}, "{[a] {0 [1]}}"},
		{`{"names":"a","inner":{"port":"80","list":[1]}}`, []string{"/inner/*"}, "{[a] {0 []}}"},
		{`{"inner":{"port":"80"}}`, []string{"/inner"}, "inner.port must be a whole number"},
		{`{"names":7,"inner":7}`, []string{"/inner"}, "names must be a string"},
		{`{"inner":{`, []string{"/inner/*"}, "the document is not valid JSON"},
	} {
		testassert.Says(t, fmt.Sprint(c), decoded(DecodeIgnoring[sample]([]byte(c.doc), c.optional)), c.want)
	}
}
