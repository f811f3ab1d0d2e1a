package cdni

import (
	"errors"
	"slices"
)

// Takedown is tcdn's own extension. It asks for an urgent purge of each URL with every query, which is
// complete only once every edge has been seen not to serve the URL. Verification.Gone shows that it was understood.
const Takedown ExtensionType = "tcdn-takedown"

// MostUrgent is the highest priority.
const MostUrgent = 100

// ErrUnreadable refuses a takedown of anything that a viewer cannot ask for by name.
var ErrUnreadable = errors.New("a takedown reads each URL back, so it can only purge the public URLs of content; " +
	"list them, or send prefixes, hosts, patterns, tags and playlists in an ordinary purge")

// IsTakedown reports whether the trigger has that extension.
func (t *Trigger) IsTakedown() bool {
	return slices.ContainsFunc(t.Extensions, func(e Extension) bool { return e.Type == Takedown && !e.IsIncomprehensible() })
}

// MakeTakedown gives a purge the extensions of a takedown, in the place of any others.
// They are optional, so that a CDN which knows neither still purges the URLs.
func (t *Trigger) MakeTakedown() error {
	if slices.ContainsFunc(t.Specs, func(s Spec) bool { return !s.IsPublicURLs() }) {
		return ErrUnreadable
	}
	t.Extensions = []Extension{Prioritized(MostUrgent), {Type: Takedown, Value: Raw("{}"), MandatoryToEnforce: new(false)}}
	return nil
}

// IsPublicURLs reports whether the spec lists content by the URLs that viewers ask for.
func (s Spec) IsPublicURLs() bool {
	return s.Subject == Content && s.Type == URLs && s.EffectiveURLType() == Published
}
