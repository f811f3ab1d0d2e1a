package text

import (
	"strings"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/internal/lazy"
)

var (
	jwt      = lazy.Regexp(`eyJ[\w-]{2,}(\.[\w-]*)+`)
	userInfo = lazy.Regexp(`://[^\s/@"]+@`)
	// parameter finds one in a query or a path, also where the URL is itself escaped, for JSON or for another query.
	parameter  = lazy.Regexp(`([?&;/~]|\\u0026|%3[Ff]|%26)([\w.-]+)(=|%3[Dd])((?:[\w.~+/=*:-]|%(?:25)?(?:2[BbFf]|3[AaDd]|7[Ee]))+)`)
	secretName = lazy.Regexp(`(?i)sig|token|key|auth|secret|pass|hmac|hash|md5|policy|credential|session|jwt|hdn|verify`)
)

// opaque is the length from which a value may be a signature, whatever its name.
const opaque = 20

// WithoutTokens masks what may be a credential in the URLs that a text quotes. Every
// CDN has names of its own for them, so it would sooner mask too much.
func WithoutTokens(s string) string {
	if !strings.ContainsAny(s, "=@%") && !strings.Contains(s, "eyJ") {
		return s
	}
	s = parameter().ReplaceAllStringFunc(s, func(found string) string {
		m := parameter().FindStringSubmatch(found)
		name, value := m[2], m[4]
		if secretName().MatchString(name) || len(value) >= opaque && !strings.HasPrefix(value, "http") && uuid.Validate(value) != nil {
			return strings.TrimSuffix(found, value) + "[secret]"
		}
		return found
	})
	return userInfo().ReplaceAllString(jwt().ReplaceAllString(s, "[secret]"), "://[secret]@")
}
