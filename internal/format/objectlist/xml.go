package objectlist

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/html/charset"
)

func newDecoder(body []byte) *xml.Decoder {
	d := xml.NewDecoder(bytes.NewReader(body))
	d.Strict = false // Some packagers leave the & of a query as it is.
	d.CharsetReader = func(label string, r io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(label), "utf-") {
			return r, nil // It has been made UTF-8 already.
		}
		return charset.NewReaderLabel(label, r)
	}
	return d
}

// decoder returns one for decoding into structs, which take far more memory than the shortest elements do as text.
func (d *document) decoder(body []byte) *xml.Decoder {
	return xml.NewTokenDecoder(&weighing{newDecoder(body), d.walk, max(2*d.Limits.URLs, 2000)})
}

// weighing ends a walk once a document has too many elements.
type weighing struct {
	from *xml.Decoder
	walk *walk
	left int
}

// Token counts an element that stands for segments as one, and any other as more.
func (w *weighing) Token() (xml.Token, error) {
	const other = 8
	token, err := w.from.Token()
	if start, ok := token.(xml.StartElement); ok && slices.Contains([]string{"S", "c", "f", "SegmentURL"}, start.Name.Local) {
		w.left--
	} else if ok {
		w.left -= other
	}
	if w.left < 0 {
		w.walk.stop("a manifest has more elements than %d URLs could need", w.walk.Limits.URLs)
		return nil, w.walk.stopped
	}
	return token, err
}

func parseXML[T any](d *document, into *T) error {
	if err := d.decoder(d.body).Decode(into); err != nil {
		return fmt.Errorf("it cannot be read: %w", err)
	}
	return nil
}

// number is an attribute that should be a whole number. One that is not spoils only what needs it.
type number struct {
	value      uint64
	given, bad bool
	// negative is set for a number below zero, whose value is then its size.
	negative bool
}

// UnmarshalXMLAttr takes a decimal fraction as players do, without what follows the point.
func (n *number) UnmarshalXMLAttr(a xml.Attr) error {
	text, negative := strings.CutPrefix(strings.TrimSpace(a.Value), "-")
	whole, _, _ := strings.Cut(strings.TrimPrefix(text, "+"), ".")
	value, err := strconv.ParseUint(whole, 10, 64)
	if f, notFloat := strconv.ParseFloat(text, 64); notFloat == nil && strings.ContainsAny(text, "eE") && f < math.MaxInt64 {
		value, err = uint64(f), nil
	}
	*n = number{value: value, given: text != "", bad: text != "" && err != nil, negative: negative && value > 0}
	return nil
}

func (n number) or(absent uint64) uint64 {
	if n.given {
		return n.value
	}
	return absent
}

func (n number) signed() *big.Rat {
	if n.negative {
		return new(big.Rat).Neg(ratOf(n.value))
	}
	return ratOf(n.value)
}

// unusable reports whether any is given, and is no number from zero up.
func unusable(all ...number) bool {
	for _, n := range all {
		if n.bad || n.negative {
			return true
		}
	}
	return false
}

// element is one that a scan has come to the end of.
type element struct {
	xml.StartElement
	text []byte
	// ignored is set if neither it nor anything in it names an object.
	ignored bool
}

func (e *element) get(name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// maxNesting is far beyond what any manifest has.
const maxNesting = 256

// scan goes through every element of a body, for the links that are not segments. ignores says which to pass over
// whole. take is given each attribute, and each element's text under the name "", and returns false for one that it does not know.
func (d *document) scan(body []byte, ignores func(*element) bool, take func(e *element, name, value string) bool) {
	open := []element{{}}
	offer := func(e *element, name, value string) {
		value = strings.TrimSpace(value)
		if value != "" && !take(e, name, value) && looksLikeLink(e.Name.Local+" "+name, value) {
			d.report(fmt.Errorf("%.100s carries a URI, and is not followed", strings.TrimSuffix(e.Name.Local+"@"+name, "@")))
		}
	}
	for decoder := newDecoder(body); d.goesOn(); {
		token, err := decoder.Token()
		if err != nil { // What is wrong with the body has been reported by its parser.
			return
		}
		switch t, e := token, &open[len(open)-1]; t := t.(type) {
		case xml.StartElement:
			if len(open) > maxNesting {
				d.report(fmt.Errorf("its elements nest more than %d deep", maxNesting))
				return
			}
			inner := element{StartElement: t}
			inner.ignored = e.ignored || ignores(&inner)
			open = append(open, inner)
		case xml.CharData:
			if !e.ignored && len(e.text) <= maxReference {
				e.text = append(e.text, bytes.TrimSpace(t)...)
			}
		case xml.EndElement:
			for _, a := range e.Attr {
				if !e.ignored && !isXMLName(a.Name) {
					offer(e, a.Name.Local, a.Value)
				}
			}
			offer(e, "", string(e.text))
			open = open[:len(open)-1]
		}
	}
}

// isXMLName reports whether an attribute's URI is the name of a vocabulary, and no address.
func isXMLName(n xml.Name) bool {
	return n.Space == "xmlns" || n.Local == "xmlns" || strings.HasSuffix(strings.ToLower(n.Local), "schemalocation") || strings.HasPrefix(n.Local, "scheme")
}
