package budget

import (
	"bytes"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"
)

// mostMembers is how many one object may have. Those of the standards have about ten.
const mostMembers = 10_000

// CheckElements refuses a JSON document with far more values than a trigger of up to so many items has. A value of three
// bytes can take hundreds once it is decoded, so a loan of Decoded times the document's size would not cover them.
func CheckElements(document []byte, items int) error {
	// Each item may have a spec to itself. The rest is for labels, extensions and members that are unknown.
	most := 2*items + 100_000
	if bytes.Count(document, []byte(","))+bytes.Count(document, []byte("[")) < mostMembers {
		return nil
	}
	dec := jsontext.NewDecoder(bytes.NewBuffer(document), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for elements := 0; elements <= most; {
		within, namesAndValues := dec.StackIndex(dec.StackDepth())
		if within == '{' && namesAndValues > 2*mostMembers {
			return fmt.Errorf("an object in the body has more than %d members", mostMembers)
		}
		token, err := dec.ReadToken()
		if err != nil {
			return nil //nolint:nilerr // This is the end, or a fault at which decoding will stop too.
		}
		if within == '[' && token.Kind() != ']' {
			elements++
		}
	}
	return fmt.Errorf("the body's arrays have more than %d elements, and the limit of a trigger is %d URLs and other items", most, items)
}
