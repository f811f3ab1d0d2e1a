package cdni

import (
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// ExtensionType names an extension, by its v2 name if it has one.
type ExtensionType string

// The extension types of v2.
const (
	LocationPolicy  ExtensionType = "location-policy"
	TimePolicy      ExtensionType = "time-policy"
	ExecutionPolicy ExtensionType = "execution-policy"
)

var extNames = map[ExtensionType]string{LocationPolicy: "CIT.LocationPolicy", TimePolicy: "CIT.TimePolicy"}

// Extension is a directive on how to carry out a trigger. A nil flag was absent.
type Extension struct {
	Type               ExtensionType `cbor:"1,keyasint,omitempty"`
	Value              Raw           `cbor:"2,keyasint,omitempty"`
	MandatoryToEnforce *bool         `cbor:"3,keyasint,omitempty"`
	SafeToRedistribute *bool         `cbor:"4,keyasint,omitempty"`
	Incomprehensible   *bool         `cbor:"5,keyasint,omitempty"`
	Unknown            Raw           `cbor:"6,keyasint,omitempty"`
	// Sent is the extension as it was read, for a status to quote.
	Sent Raw `cbor:"7,keyasint,omitempty"`
}

// IsMandatory reports whether the trigger must not run without e.
func (e Extension) IsMandatory() bool { return flag(e.MandatoryToEnforce, true) }

// IsSafe reports whether a CDN that does not understand e may pass it on as it is.
func (e Extension) IsSafe() bool { return flag(e.SafeToRedistribute, true) }

// IsIncomprehensible reports whether a CDN on the way could not translate e.
func (e Extension) IsIncomprehensible() bool { return flag(e.Incomprehensible, false) }

type wireExtension struct {
	Type             *string        `json:"cit-extension-type,omitzero"`
	Value            jsontext.Value `json:"cit-extension-value,omitzero"`
	GenericType      *string        `json:"generic-trigger-extension-type,omitzero"`
	GenericValue     jsontext.Value `json:"generic-trigger-extension-value,omitzero"`
	Mandatory        *bool          `json:"mandatory-to-enforce,omitzero"`
	Safe             *bool          `json:"safe-to-redistribute,omitzero"`
	Incomprehensible *bool          `json:"incomprehensible,omitzero"`
	Unknown          jsontext.Value `json:",embed"`
}

var extensionNames = []string{
	"cit-extension-type", "cit-extension-value", "generic-trigger-extension-type", "generic-trigger-extension-value",
	"mandatory-to-enforce", "safe-to-redistribute", "incomprehensible",
}

func decodeExtension(text jsontext.Value) (Extension, error) {
	var w wireExtension
	if err := unmarshal(text, &w); err != nil {
		return Extension{}, err
	}
	kind, value, _, err := eitherSpelling("extension", w.Type, w.Value, w.GenericType, w.GenericValue)
	if err != nil {
		return Extension{}, err
	}
	e := Extension{
		Type: spelled(kind, LocationPolicy, TimePolicy, ExecutionPolicy), Value: keep(value),
		MandatoryToEnforce: w.Mandatory, SafeToRedistribute: w.Safe, Incomprehensible: w.Incomprehensible,
		Unknown: keep(w.Unknown), Sent: keep(text),
	}
	for known, name := range extNames {
		if strings.EqualFold(kind, name) {
			e.Type = known
		}
	}
	return e, nil
}

func (d Dialect) encodeExtension(e Extension) (jsontext.Value, error) {
	unknown, err := carry(d, extensionNames, e.Unknown)
	if err != nil {
		return nil, err
	}
	kind, value := string(e.Type), jsontext.Value(e.Value)
	if name, ok := extNames[e.Type]; ok && d == Ext {
		kind = name
	}
	if !e.IsIncomprehensible() {
		switch e.Type {
		case TimePolicy:
			value = d.respellTimePolicy(e.Value)
		case LocationPolicy:
			value = respellLocationPolicy(e.Value)
		}
	}
	w := wireExtension{Mandatory: e.MandatoryToEnforce, Safe: e.SafeToRedistribute, Incomprehensible: e.Incomprehensible, Unknown: unknown}
	if d == V2 {
		w.Type, w.Value = &kind, value
	} else {
		w.GenericType, w.GenericValue = &kind, value
	}
	return marshal(w)
}
