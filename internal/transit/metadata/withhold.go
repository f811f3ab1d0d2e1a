package metadata

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/tcdn/tcdn/internal/lazy"
)

// Relayable reports whether a type of metadata can be of use to a downstream of tcdn. Delegated credentials (RFC 9677) and
// the secrets of the Open Caching API cannot: they are issued to tcdn, or encrypted for a key that tcdn would have to advertise.
func Relayable(ptype string) bool {
	return !isOneOf(ptype, "MI.DelegatedCredentials", "MI.SecretStore", "MI.SecretCertificate", "MI.SecretValue")
}

// reasonToWithhold says why a GenericMetadata cannot be passed on with its meaning intact, or returns "".
func (w walker) reasonToWithhold(at string, k kind, o object) (why string, err error) {
	ptype, value := o.text(typeMember), o.get(valueMember)
	if !Relayable(ptype) {
		return "it is issued for tcdn alone", nil
	}
	if !o.flag(safeFlag, true) {
		var members object
		if portable[k] {
			_, members, err = w.inlineObject(at, k, value)
		}
		unknown := func(m member) bool {
			return !slices.ContainsFunc(shapes[k], func(p property) bool { return p.name == m.name })
		}
		if !portable[k] || slices.ContainsFunc(members, unknown) || len(o.only(typeMember, valueMember, mandatoryFlag, safeFlag, incomprehensibleFlag)) < len(o) {
			return "it is not safe to redistribute", err
		}
	}
	t := w.page.tree
	switch {
	case portable[k] || isOneOf(ptype, t.pathSafe...):
	case k == deliveryAuth || k == authKind:
		// tcdn knows of one method that depends on the path, and describes that anew if it signs.
		if w.move.changesPath() && !w.signs() && strings.Contains(strings.ToLower(string(value)), strings.ToLower(uriSigning)) {
			return "the upstream's tokens are for paths that a rewrite rule changes", nil
		}
	case w.move.changesPath() && dependsOnPath(ptype, value):
		return "it depends on paths, which a rewrite rule changes", nil
	case t.renamesHosts && namesHost().Match(value):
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
	case isOneOf(ptype, "MI.SourceMetadata", "MI.SourceMetadataExtended", fallbackTarget, uriSigning):
		return true
	case isOneOf(ptype, "MI.CrossoriginPolicy", "MI.ACMEDelegationMethod"):
		return false
	}
	plain := slices.Clone(value)
	_ = plain.Canonicalize() // It has been checked. Canonical JSON has no needless escapes to hide a slash.
	return namesPath().Match(plain)
}
