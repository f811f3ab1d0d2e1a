package purgeapi

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver"
)

// CheckLiteral refuses a path and query that an API might read as a pattern. None
// of them has a way to escape a "*", and one that decodes what it is sent would find one in "%2A".
func CheckLiteral(cdn, rest string) error {
	if strings.Contains(rest, "*") || strings.Contains(strings.ToUpper(rest), "%2A") {
		return driver.Cannot(`%s cannot name a URL with "*" in it, which it may take for a wildcard`, cdn)
	}
	return nil
}

// PathOrFolder names a target for an API that takes a path, or a folder with "*" after it, and never a query.
func PathOrFolder(cdn string, t Target) ([]string, error) {
	switch err := CheckLiteral(cdn, t.Rest); {
	case t.Kind == Everything:
		return []string{"/*"}, nil
	case err != nil:
		return nil, err
	case strings.Contains(t.Rest, "?"):
		return nil, driver.Cannot("%s purges by the path alone, and cannot name one query", cdn)
	case t.Kind != Prefix:
		return []string{t.Rest}, nil
	case !strings.HasSuffix(t.Rest, "/"):
		return nil, OnlyFolders(cdn)
	}
	return []string{t.Rest + "*"}, nil
}

// OnlyFolders is the error for any other pattern.
func OnlyFolders(cdn string) error {
	return driver.Cannot(`%s's only patterns are whole folders (end the prefix with "/", as in /img/*)`, cdn)
}

// WithParameters returns a URL with only some of its parameters, as a cache key has it. With none left, it has no "?".
func (t Target) WithParameters(keeps func(name string) bool) Target {
	path, query, _ := strings.Cut(t.Rest, "?")
	kept := slices.DeleteFunc(strings.Split(query, "&"), func(parameter string) bool {
		name, _, _ := strings.Cut(parameter, "=")
		return !keeps(name)
	})
	if !strings.Contains(t.Rest, "?") || len(kept) == 0 {
		t.Rest = path
	} else {
		t.Rest = path + "?" + strings.Join(kept, "&")
	}
	return t
}
