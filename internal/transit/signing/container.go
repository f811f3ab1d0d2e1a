package signing

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"net/url"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// The forms of a container (section 2.1.15).
const (
	hashForm  = "hash:"
	regexForm = "regex:"
)

// The tokens for all segments of a film have the same regex, so what is derived from it is cached.
var (
	compiledCache, _ = lru.New[string, *regexp.Regexp](1024)
	movedCache, _    = lru.New[[3]string, []string](1024)
)

// Hash returns the container for one URI.
func Hash(uri string) string {
	sum := sha256.Sum256([]byte(Normalize(uri)))
	return hashForm + "sha-256;" + base64.RawURLEncoding.EncodeToString(sum[:])
}

// Regex returns the container for the URIs that match any of some regexes, whole.
func Regex(alternatives ...string) string {
	return regexForm + "^(" + strings.Join(alternatives, "|") + ")$"
}

// looseEscapes matches the escapes of what no URI has as it is: a space, one of "<>^`{|}, or text that is not ASCII.
var looseEscapes = lazy.Regexp(`%(2[02]|3[CE]|5E|60|7[BCD])|(%[89A-F][0-9A-F])+`)

// Literal returns a regex for one URI. Traffic Server decodes more than RFC 3986 does
// before it matches, so those escapes may also be the characters that they stand for.
func Literal(uri string) string {
	return looseEscapes().ReplaceAllStringFunc(regexp.QuoteMeta(Normalize(uri)), func(escaped string) string {
		plain, err := url.PathUnescape(escaped)
		if err != nil || !utf8.ValidString(plain) {
			return escaped
		}
		return "(" + escaped + "|" + regexp.QuoteMeta(plain) + ")"
	})
}

// CheckContainer returns an error unless a container allows a URI, which must be in normal form. A regex must match all of it.
func CheckContainer(container, uri string) error {
	if expr, ok := strings.CutPrefix(container, regexForm); ok {
		re, err := compile(expr)
		if err == nil && !re.MatchString(uri) {
			err = errors.New("its regex does not match the whole URI")
		}
		return err
	}
	named, ok := strings.CutPrefix(container, hashForm)
	if !ok {
		return errors.New("it is neither hash: nor regex:, the two forms")
	}
	algorithm, value, _ := strings.Cut(named, ";")
	var sum []byte
	short, middle, long := sha256.Sum256([]byte(uri)), sha512.Sum384([]byte(uri)), sha512.Sum512([]byte(uri))
	switch strings.ToLower(algorithm) {
	case "sha-256":
		sum = short[:]
	case "sha-256-128":
		sum = short[:16]
	case "sha-384":
		sum = middle[:]
	case "sha-512":
		sum = long[:]
	default:
		return errors.New("its hash is not sha-256, sha-256-128, sha-384 or sha-512")
	}
	if strings.TrimRight(value, "=") != base64.RawURLEncoding.EncodeToString(sum) {
		return errors.New("its hash is that of another URI")
	}
	return nil
}

func compile(expr string) (*regexp.Regexp, error) {
	if re, ok := compiledCache.Get(expr); ok {
		return re, nil
	}
	// The regex must parse by itself, or one like "a)|(b" would break out of the anchors.
	if _, err := syntax.Parse(expr, syntax.Perl); err != nil || len(expr) > rewrite.MaxURL {
		return nil, errors.New("its regex cannot be read")
	}
	re, err := regexp.Compile("^(?:" + expr + ")$")
	if err == nil {
		compiledCache.Add(expr, re)
	}
	return re, err
}

// movedRegexes returns regexes for what expr allows in the widest folder of from that moves as one to
// a folder of to. owns says whether all of a folder is the upstream's, and moves as from does.
// With none, only to itself can be allowed.
func movedRegexes(expr, from, to string, owns func(folder, rest string) bool) []string {
	origin, path := splitURI(from)
	there, target := splitURI(to)
	for i := range len(path) {
		folder, rest := origin+path[:i+1], path[i+1:]
		if path[i] == '/' && strings.HasSuffix(target, "/"+rest) && owns(folder, rest) {
			key := [3]string{expr, folder, there + strings.TrimSuffix(target, rest)}
			exprs, ok := movedCache.Get(key)
			if !ok {
				exprs = moveRegex(key[0], key[1], key[2])
				movedCache.Add(key, exprs)
			}
			return exprs
		}
	}
	return nil
}

func moveRegex(expr, from, to string) (exprs []string) {
	rule, err := rewrite.ParseRule(from, to)
	if err != nil {
		return nil
	}
	re, err := rewrite.ParseRegex(cdni.Match{Expr: "^(" + expr + ")$", CaseSensitive: new(true), MatchQuery: new(true)})
	if err != nil {
		return nil
	}
	searches, _ := rewrite.New(rewrite.Scope{rule.From()}, nil, []rewrite.Rule{rule}).Regex(re) // With an error there are none.
	scheme, _, _ := strings.Cut(to, "://")
	for _, search := range searches {
		rest, anchored := strings.CutPrefix(search, "^https?://")
		if !anchored {
			return nil
		}
		if !strings.HasSuffix(rest, "$") {
			rest += ".*"
		}
		exprs = append(exprs, scheme+"://"+rest)
	}
	return exprs
}
