package drivertest

import "github.com/tcdn/tcdn/cdni"

// Two objects in different folders. At a fake, an object's folder is its tag.
const (
	Picture    = "https://w.test/img/a.png"
	Stylesheet = "https://w.test/css/b.css"
)

// Three purges that each select Picture, and not Stylesheet.
var (
	ByURL    = Purge(Picture)
	ByFolder = PurgePattern("https://w.test/img/*")
	ByTag    = PurgeTags("img")
)

func purge(s cdni.Spec) cdni.Trigger {
	s.Subject = cdni.Content
	return cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge, Specs: []cdni.Spec{s}}
}

// Purge returns a purge of some URLs.
func Purge(urls ...string) cdni.Trigger { return purge(cdni.Spec{Type: cdni.URLs, Values: urls}) }

// PurgeTags returns a purge of some CCIDs.
func PurgeTags(tags ...string) cdni.Trigger { return purge(cdni.Spec{Type: cdni.CCIDs, Values: tags}) }

// PurgePattern returns a purge by a case-sensitive pattern.
func PurgePattern(pattern string) cdni.Trigger {
	return purge(cdni.Spec{Type: cdni.Pattern, Match: cdni.Match{Expr: pattern, CaseSensitive: new(true)}})
}

// PurgeAnyCase returns a purge by a pattern that ignores case, as the standard's do by default.
func PurgeAnyCase(pattern string) cdni.Trigger {
	return purge(cdni.Spec{Type: cdni.Pattern, Match: cdni.Match{Expr: pattern}})
}
