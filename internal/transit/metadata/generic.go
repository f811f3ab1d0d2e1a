package metadata

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/transit/peer"
)

// The members of a GenericMetadata.
const (
	typeName         = "generic-metadata-type"
	valueName        = "generic-metadata-value"
	mandatory        = "mandatory-to-enforce"
	safe             = "safe-to-redistribute"
	incomprehensible = "incomprehensible"
)

const uriSigning = "MI.UriSigning"

// Relayable reports whether a type of metadata can be of use to a downstream of tcdn. Delegated credentials (RFC 9677) and
// the secrets of the Open Caching API cannot: they are issued to tcdn, or encrypted for a key that tcdn would have to advertise.
func Relayable(ptype string) bool {
	return !among(ptype, "MI.DelegatedCredentials", "MI.SecretStore", "MI.SecretCertificate", "MI.SecretValue")
}

func among(ptype string, others ...string) bool {
	return slices.ContainsFunc(others, func(other string) bool { return strings.EqualFold(ptype, other) })
}

// generic follows table 2 of RFC 8006. tcdn serves no content, so only its column for redistributing applies.
func (w walker) generic(at string, o object) (jsontext.Value, error) {
	ptype := o.text(typeName)
	if ptype == "" || o.get(valueName) == nil {
		return nil, peer.ErrorAt(at, "needs a %s and a %s", typeName, valueName)
	}
	for _, flag := range []string{mandatory, safe, incomprehensible} {
		if v := o.get(flag); v != nil {
			if err := checkSimple(at+"."+flag, "boolean", v); err != nil {
				return nil, err
			}
		}
	}
	k, at := genericKind(ptype), at+"."+valueName
	if o.flag(incomprehensible, false) { // No CDN may try to use it.
		k = opaque
	} else if w.signs() && among(ptype, uriSigning) {
		value, err := w.signing(at, o.get(valueName))
		if !o.flag(safe, true) {
			o, value = o.only(typeName, valueName, mandatory, safe), value.only("enforce", "issuers", "package-attribute")
		}
		return o.with(valueName, value.json()).json(), err
	}
	if w.page != nil {
		why, err := w.obstacle(at, k, o)
		if err != nil {
			return nil, err
		}
		if why != "" {
			w.page.reader.withhold(w.page.src.Name, ptype, why)
			return o.only(typeName, valueName, mandatory).with(valueName, object{}.json()).with(safe, text.Value(false)).with(incomprehensible, text.Value(true)).json(), nil
		}
	}
	value, err := w.value(at, k, o.get(valueName))
	if err != nil {
		return nil, err
	}
	return o.with(valueName, value).json(), nil
}

// obstacle says why a GenericMetadata cannot be passed on with its meaning intact, or returns "".
func (w walker) obstacle(at string, k kind, o object) (why string, err error) {
	ptype, value := o.text(typeName), o.get(valueName)
	if !Relayable(ptype) {
		return "it is issued for tcdn alone", nil
	}
	if !o.flag(safe, true) {
		var members object
		if portable[k] {
			_, members, err = w.embedded(at, k, value)
		}
		unknown := func(m member) bool {
			return !slices.ContainsFunc(shapes[k], func(p property) bool { return p.name == m.name })
		}
		if !portable[k] || slices.ContainsFunc(members, unknown) || len(o.only(typeName, valueName, mandatory, safe, incomprehensible)) < len(o) {
			return "it is not safe to redistribute", err
		}
	}
	switch r := w.page.reader; {
	case portable[k] || among(ptype, r.pathSafe...):
	case k == deliveryAuth || k == authOf:
		// tcdn knows of one method that depends on the path, and describes that anew if it signs.
		if w.move.moves() && !w.signs() && strings.Contains(strings.ToLower(string(value)), strings.ToLower(uriSigning)) {
			return "the upstream's tokens are for paths that a rewrite rule changes", nil
		}
	case w.move.moves() && dependsOnPath(ptype, value):
		return "it depends on paths, which a rewrite rule changes", nil
	case r.renames && namesHost().Match(value):
		return "it depends on the host, which a rewrite rule changes", nil
	}
	return "", nil
}

var (
	// namesPath finds the URI in an expression, a member that is about one, a link to what tcdn has
	// not read, and a slash other than that of a media type or a protocol.
	namesPath = lazy.Regexp(`(?i)req\.uri|\b(path|uri|url|href)s?\b[a-z-]*"\s*:|[^a-z0-9]/|/[^a-z0-9]`)
	namesHost = lazy.Regexp(`(?i)req\.h\.host\b`)
)

// dependsOnPath knows the types of the standards, and judges any other by its text.
func dependsOnPath(ptype string, value jsontext.Value) bool {
	switch {
	// A source or a fallback would be asked for the path with its new folder, and the upstream's tokens are for the old one.
	case among(ptype, "MI.SourceMetadata", "MI.SourceMetadataExtended", fallbackTarget, uriSigning):
		return true
	case among(ptype, "MI.CrossoriginPolicy", "MI.ACMEDelegationMethod"):
		return false
	}
	plain := slices.Clone(value)
	_ = plain.Canonicalize() // It has been checked. This undoes its escapes.
	return namesPath().Match(plain)
}

// signs reports whether the downstream sees tcdn's tokens in place of the upstream's.
func (w walker) signs() bool {
	return w.page != nil && !w.acquiring && w.page.reader.signing.Keys != ""
}

// signing describes tcdn's own tokens (RFC 9246, section 4.4).
func (w walker) signing(at string, v jsontext.Value) (object, error) {
	_, value, err := w.embedded(at, opaque, v, property{"enforce", "boolean"})
	s := w.page.reader.signing
	return value.with("issuers", array(text.Value(s.Issuer))).with("package-attribute", text.Value(s.Attribute)).with("jwt-header", nil), err
}

// auth does the same for an object that is an MI.Auth of that type.
func (w walker) auth(at string, o object) (object, error) {
	const kindName, valueName = "auth-type", "auth-value"
	if o.get(kindName) == nil || o.get(valueName) == nil {
		return o, nil
	}
	_, o, err := w.embedded(at, opaque, o.json(), property{kindName, "string"})
	if err != nil || !among(o.text(kindName), uriSigning) {
		return o, err
	}
	value, err := w.signing(at+"."+valueName, o.get(valueName))
	return o.with(valueName, value.json()), err
}
