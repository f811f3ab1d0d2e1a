package cloudfront

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/purgeapi"
	"github.com/tcdn/tcdn/internal/format/text"
)

var (
	paths     = purgeapi.Group{Name: "paths", PerValue: purgeapi.Objects}
	wildcards = purgeapi.Group{Name: "wildcards", MaxValues: 1, PerRequest: purgeapi.Broad}
	tags      = purgeapi.Group{Name: "tags", PerValue: purgeapi.Objects, AlsoPerValue: purgeapi.Tags, PerRequest: purgeapi.Broad}
)

const (
	maxPath = 4000
	// unsafe is from RFC 1738. CloudFront finds nothing if any other character is encoded.
	unsafe = " <>\"{}|\\^[]`"
)

func (*api) Name(t purgeapi.Target) (purgeapi.Group, []string, error) {
	path := text.Escape(t.Rest, unsafe)
	switch t.Kind {
	case purgeapi.Tag:
		return tags, []string{"#" + t.Rest}, driver.CheckTag("CloudFront", t.Rest, 256, ",*")
	case purgeapi.Everything:
		return wildcards, []string{"/*"}, nil
	}
	var values []string
	for _, path := range unsigned(path) {
		switch err := purgeapi.CheckLiteral("CloudFront", path); {
		case err != nil:
			return paths, nil, err
		case strings.Contains(path, "~") || strings.Contains(strings.ToUpper(path), "%7E"):
			return paths, nil, driver.Cannot(`CloudFront cannot name a path with "~" in it, encoded or not`)
		case len(path)+len("?*") > maxPath:
			return paths, nil, driver.Cannot("CloudFront takes paths of up to %d characters", maxPath)
		}
		// Its guide says that only the second finds the object. The first costs little, in case a distribution keeps the two apart.
		for _, path := range slices.Compact([]string{path, withoutNeedlessEscapes(path)}) {
			switch t.Kind {
			case purgeapi.AnyQuery:
				values = append(values, path, path+"?*")
			case purgeapi.Prefix:
				values = append(values, path+"*")
			default:
				values = append(values, path)
			}
		}
	}
	if t.Kind == purgeapi.URL {
		return paths, values, nil
	}
	return wildcards, values, nil
}

// signingParameters are those of a signed URL. They are in no cache key.
var signingParameters = []string{"Expires", "Policy", "Signature", "Key-Pair-Id", "Hash-Algorithm"}

// unsigned returns the names of the object at a signed URL: its path, as CloudFront's guide asks, and
// that with the rest of the query, which may be in the cache key. Any other URL is returned as it is.
func unsigned(rest string) []string {
	path, query, _ := strings.Cut(rest, "?")
	var kept, dropped []string
	for parameter := range strings.SplitSeq(query, "&") {
		if name, _, _ := strings.Cut(parameter, "="); slices.Contains(signingParameters, name) {
			dropped = append(dropped, name)
		} else {
			kept = append(kept, parameter)
		}
	}
	switch {
	case !slices.Contains(dropped, "Signature") || !slices.Contains(dropped, "Key-Pair-Id"):
		return []string{rest}
	case kept == nil:
		return []string{path}
	}
	return []string{path, path + "?" + strings.Join(kept, "&")}
}

// withoutNeedlessEscapes keeps those of unsafe characters, and those without which it would be another URL.
func withoutNeedlessEscapes(rest string) string {
	var b strings.Builder
	for needed := "%#?/"; rest != ""; {
		c, escaped := driver.Unescape(rest)
		if escaped && ' ' < c && c <= '~' && !strings.ContainsRune(unsafe+needed, rune(c)) {
			b.WriteByte(c)
			rest = rest[len("%XX"):]
			continue
		}
		if rest[0] == '?' {
			needed = "%#?/&=+;"
		}
		b.WriteByte(rest[0])
		rest = rest[1:]
	}
	return b.String()
}
