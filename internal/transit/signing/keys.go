package signing

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"github.com/tcdn/tcdn/internal/format/text"
)

var (
	signatureAlgorithms = []jose.SignatureAlgorithm{
		jose.HS256, jose.HS384, jose.HS512, jose.ES256, jose.ES384, jose.ES512, jose.EdDSA, jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
	}
	keyAlgorithms = []jose.KeyAlgorithm{
		jose.DIRECT, jose.A128KW, jose.A192KW, jose.A256KW, jose.A128GCMKW, jose.A192GCMKW, jose.A256GCMKW,
		jose.ECDH_ES, jose.ECDH_ES_A128KW, jose.ECDH_ES_A192KW, jose.ECDH_ES_A256KW, jose.RSA_OAEP, jose.RSA_OAEP_256,
	}
	ciphers = []jose.ContentEncryption{jose.A128GCM, jose.A192GCM, jose.A256GCM, jose.A128CBC_HS256, jose.A192CBC_HS384, jose.A256CBC_HS512}
)

// Keys is a JWK set. It never changes.
type Keys struct {
	// sig are for tokens, and enc for the claims that are encrypted.
	sig, enc []jose.JSONWebKey
}

// ParseKeys reads a JWK set, or one JWK. Its errors hold nothing of a key.
func ParseKeys(data []byte) (*Keys, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
		Type string            `json:"kty"`
	}
	data = text.Decode(data)
	if err := json.Unmarshal(data, &set); err != nil {
		if e, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, fmt.Errorf("it is not valid JSON, at line %d", 1+strings.Count(string(data[:e.Offset]), "\n"))
		}
	} else if set.Type != "" {
		set.Keys = []json.RawMessage{data}
	}
	k := &Keys{}
	for i, raw := range set.Keys {
		var key jose.JSONWebKey
		err := key.UnmarshalJSON(raw)
		if errors.Is(err, jose.ErrUnsupportedKeyType) {
			continue // A key of an unknown type is ignored (RFC 7517, section 5).
		}
		if err != nil {
			return nil, fmt.Errorf("keys[%d] is not a JWK: %.100s", i, strings.TrimPrefix(err.Error(), "go-jose/go-jose: "))
		}
		secret, symmetric := key.Key.([]byte)
		switch alg := algorithmOf(key); {
		case key.Use == "enc" || !slices.Contains(signatureAlgorithms, alg):
			k.enc = append(k.enc, key)
		case symmetric && len(secret) < map[jose.SignatureAlgorithm]int{jose.HS256: 32, jose.HS384: 48, jose.HS512: 64}[alg]:
			return nil, fmt.Errorf("keys[%d] has %d bits, which is too few for %s", i, 8*len(secret), alg)
		default:
			k.sig = append(k.sig, key)
		}
	}
	if k.sig == nil {
		return nil, errors.New(`it has no key for signatures; a JWK set is like {"keys": [{"kty": "oct", "kid": "…", "k": "…"}]}`)
	}
	return k, nil
}

func algorithmOf(key jose.JSONWebKey) jose.SignatureAlgorithm {
	if key.Algorithm != "" {
		return jose.SignatureAlgorithm(key.Algorithm)
	}
	switch public := key.Public().Key.(type) {
	case *ecdsa.PublicKey:
		return map[int]jose.SignatureAlgorithm{256: jose.ES256, 384: jose.ES384, 521: jose.ES512}[public.Params().BitSize]
	case *rsa.PublicKey:
		return jose.RS256
	case ed25519.PublicKey:
		return jose.EdDSA
	}
	return jose.HS256
}

// Key is a secret or private key, which can sign.
type Key struct{ jwk jose.JSONWebKey }

// Signing returns the key with an ID or, for "", the first that can sign.
func (k *Keys) Signing(id string) (Key, error) {
	for _, key := range k.sig {
		if !key.IsPublic() && (id == "" || key.KeyID == id) {
			return Key{key}, nil
		}
	}
	if id == "" {
		return Key{}, errors.New("it has only public keys, which cannot sign")
	}
	return Key{}, fmt.Errorf("it has no secret or private key with the kid %.60q", id)
}

func (k Key) sign(c *Claims) (string, error) {
	options := &jose.SignerOptions{}
	if k.jwk.KeyID != "" { // go-jose names only a key that has a public half.
		options.WithHeader("kid", k.jwk.KeyID)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: algorithmOf(k.jwk), Key: k.jwk}, options)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(text.Value(c))
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

// verify returns the payload and its key, or nil. A key is used for its own algorithm alone.
func (k *Keys) verify(token *jose.JSONWebSignature) ([]byte, jose.JSONWebKey) {
	header := token.Signatures[0].Protected
	for _, key := range k.sig {
		if header.KeyID != "" && key.KeyID != "" && key.KeyID != header.KeyID || key.Algorithm != "" && key.Algorithm != header.Algorithm {
			continue
		}
		with := key
		if _, symmetric := key.Key.([]byte); !symmetric {
			with = key.Public()
		}
		if payload, err := token.Verify(with); err == nil {
			return append([]byte{}, payload...), key
		}
	}
	return nil, jose.JSONWebKey{}
}

// Encrypt returns a claim as a JWE, for the first key that is for encryption.
func (k *Keys) Encrypt(value string) (string, error) {
	if k.enc == nil {
		return "", errors.New(`the set has no key with "use": "enc"`)
	}
	key, cipher := k.enc[0], jose.A256GCM
	to := jose.Recipient{Algorithm: jose.KeyAlgorithm(key.Algorithm), Key: key.Public().Key, KeyID: key.KeyID}
	defaultAlgorithm := jose.ECDH_ES
	if secret, symmetric := key.Key.([]byte); symmetric {
		to.Key, defaultAlgorithm, cipher = secret, jose.DIRECT, jose.ContentEncryption(fmt.Sprintf("A%dGCM", 8*len(secret)))
	} else if _, isRSA := to.Key.(*rsa.PublicKey); isRSA {
		defaultAlgorithm = jose.RSA_OAEP_256
	}
	if own := jose.ContentEncryption(key.Algorithm); slices.Contains(ciphers, own) {
		cipher = own
	}
	if !slices.Contains(keyAlgorithms, to.Algorithm) {
		to.Algorithm = defaultAlgorithm
	}
	encrypter, err := jose.NewEncrypter(cipher, to, nil)
	if err != nil {
		return "", err
	}
	sealed, err := encrypter.Encrypt([]byte(value))
	if err != nil {
		return "", err
	}
	return sealed.CompactSerialize()
}

func (k *Keys) decrypt(claim string) (string, error) {
	sealed, err := jose.ParseEncryptedCompact(claim, keyAlgorithms, ciphers)
	if err != nil {
		return "", errNoJWE
	}
	for _, key := range k.enc {
		if plain, err := sealed.Decrypt(key); err == nil {
			return string(plain), nil
		}
	}
	return "", errors.New("no key decrypts it")
}

var errNoJWE = errors.New("it is not a JWE, as it must be")
