package metadata

import (
	"github.com/go-json-experiment/json/jsontext"
	"github.com/tcdn/tcdn/internal/format/text"
)

const uriSigning = "MI.UriSigning"

// signs reports whether the downstream sees tcdn's tokens in place of the upstream's.
func (w walker) signs() bool {
	return w.page != nil && !w.inAcquisitionAuth && w.page.tree.signing.Keys != ""
}

// describeOwnTokens makes the value of an MI.UriSigning describe tcdn's own tokens (RFC 9246, section 4.4).
func (w walker) describeOwnTokens(at string, v jsontext.Value) (object, error) {
	_, value, err := w.inlineObject(at, opaque, v, property{"enforce", "boolean"})
	s := w.page.tree.signing
	return value.with("issuers", array(text.Value(s.Issuer))).with("package-attribute", text.Value(s.Attribute)).with("jwt-header", nil), err
}

// rewriteAuth does the same for an MI.Auth whose type is MI.UriSigning, and leaves any other object as it is.
func (w walker) rewriteAuth(at string, o object) (object, error) {
	const authType, authValue = "auth-type", "auth-value"
	if o.get(authType) == nil || o.get(authValue) == nil {
		return o, nil
	}
	_, o, err := w.inlineObject(at, opaque, o.json(), property{authType, "string"})
	if err != nil || !isOneOf(o.text(authType), uriSigning) {
		return o, err
	}
	value, err := w.describeOwnTokens(at+"."+authValue, o.get(authValue))
	return o.with(authValue, value.json()), err
}
