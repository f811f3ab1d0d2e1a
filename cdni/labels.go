package cdni

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// labelList is written as -19 has it, ["key=value"]. It is also read as the editors' copy has it, {"key": "value"}.
type labelList []string

func (l *labelList) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '{' {
		return json.UnmarshalDecode(dec, (*[]string)(l))
	}
	_, err := dec.ReadToken()
	for *l = (labelList{}); err == nil && dec.PeekKind() != '}'; {
		var key, value string
		if err = json.UnmarshalDecode(dec, &key); err == nil {
			err = json.UnmarshalDecode(dec, &value)
		}
		*l = append(*l, key+"="+value)
	}
	if err == nil {
		_, err = dec.ReadToken()
	}
	return err
}

// filterValue is a state or a label. The editors' copy has a label there as an object too.
type filterValue string

func (v *filterValue) UnmarshalJSONFrom(dec *jsontext.Decoder) error {
	if dec.PeekKind() != '{' {
		return json.UnmarshalDecode(dec, (*string)(v))
	}
	var labels labelList
	err := json.UnmarshalDecode(dec, &labels)
	if len(labels) > 0 {
		*v = filterValue(labels[0])
	}
	return err
}
