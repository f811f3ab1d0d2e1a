package metadata

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// The members of a GenericMetadata.
const (
	typeMember           = "generic-metadata-type"
	valueMember          = "generic-metadata-value"
	mandatoryFlag        = "mandatory-to-enforce"
	safeFlag             = "safe-to-redistribute"
	incomprehensibleFlag = "incomprehensible"
)

func isOneOf(ptype string, others ...string) bool {
	return slices.ContainsFunc(others, func(other string) bool { return strings.EqualFold(ptype, other) })
}

// generic follows table 2 of RFC 8006. tcdn serves no content, so only its column for redistributing applies.
func (w walker) generic(at string, o object) (jsontext.Value, error) {
	ptype := o.text(typeMember)
	if ptype == "" || o.get(valueMember) == nil {
		return nil, peer.ErrorAt(at, "needs a %s and a %s", typeMember, valueMember)
	}
	for _, flag := range []string{mandatoryFlag, safeFlag, incomprehensibleFlag} {
		if v := o.get(flag); v != nil {
			if err := checkSimple(at+"."+flag, "boolean", v); err != nil {
				return nil, err
			}
		}
	}
	k, at := genericKind(ptype), at+"."+valueMember
	if o.flag(incomprehensibleFlag, false) { // No CDN may try to use it.
		k = opaque
	} else if w.signs() && isOneOf(ptype, uriSigning) {
		value, err := w.describeOwnTokens(at, o.get(valueMember))
		if !o.flag(safeFlag, true) {
			o, value = o.only(typeMember, valueMember, mandatoryFlag, safeFlag), value.only("enforce", "issuers", "package-attribute")
		}
		return o.with(valueMember, value.json()).json(), err
	}
	if w.page != nil {
		why, err := w.reasonToWithhold(at, k, o)
		if err != nil {
			return nil, err
		}
		if why != "" {
			w.page.tree.withhold(w.page.src.Name, ptype, why)
			emptied := o.only(typeMember, valueMember, mandatoryFlag).with(valueMember, object{}.json())
			return emptied.with(safeFlag, text.Value(false)).with(incomprehensibleFlag, text.Value(true)).json(), nil
		}
	}
	value, err := w.value(at, k, o.get(valueMember))
	if err != nil {
		return nil, err
	}
	return o.with(valueMember, value).json(), nil
}
