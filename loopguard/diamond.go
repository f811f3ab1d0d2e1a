package loopguard

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
)

// Window is how long after its success a trigger still makes a diamond.
const Window = time.Minute

// Fingerprint is equal for two triggers that ask the same of the same origin.
type Fingerprint [16]byte

// Identify returns the fingerprint of t, sent first by origin. The two sides
// of a diamond may speak different dialects, so neither the order and grouping
// of items counts, nor a URL's scheme, nor labels and unknown members.
func Identify(origin cdni.PID, t *cdni.Trigger) Fingerprint {
	items := itemsOf(t, schemeless)
	for _, e := range t.Extensions {
		value := string(e.Value.Canonical())
		if e.Type == cdni.TimePolicy {
			if w, err := e.Window(); err == nil {
				value = w.Start.UTC().String() + w.End.UTC().String() + strconv.FormatBool(w.Local)
			}
		}
		items = append(items, "\x00"+string(e.Type)+"\x00"+value)
	}
	return fingerprint(items, string(origin), string(t.Action))
}

// Effect returns a fingerprint that is equal for two triggers only if one has all the effect of the other. It leaves out what
// differs from way to way and changes no cache: the order and grouping of items, the path, labels and the priority.
func Effect(t *cdni.Trigger) Fingerprint {
	items := itemsOf(t, func(url string) string { return url })
	for _, s := range t.Specs {
		if s.Unknown != nil { // It may change what the items of just that spec mean.
			items = append(items, fmt.Sprintf("%q", append(slices.Clip(s.Items()), string(s.Unknown.Canonical()))))
		}
	}
	for _, e := range t.Extensions {
		if e.Type != cdni.ExecutionPolicy {
			items = append(items, fmt.Sprintf("%q %q %q %t %t %t", e.Type, e.Value.Canonical(), e.Unknown.Canonical(), e.IsMandatory(), e.IsSafe(), e.IsIncomprehensible()))
		}
	}
	return fingerprint(items, string(t.Action), string(t.Unknown.Canonical()), string(t.Envelope.Canonical()))
}

// itemsOf returns a text for each thing that a trigger selects. spell gives the form of a URL that is compared.
func itemsOf(t *cdni.Trigger, spell func(url string) string) (items []string) {
	for _, s := range t.Specs {
		kind := string(s.Subject) + "\x00" + string(s.Type) + "\x00" + string(s.EffectiveURLType()) + "\x00"
		switch s.Type {
		case cdni.URLs:
			for _, u := range s.Values {
				items = append(items, kind+spell(u))
			}
		case cdni.CCIDs:
			for _, id := range s.Values {
				items = append(items, kind+id)
			}
		case cdni.Pattern, cdni.Regex:
			flags := strconv.FormatBool(s.Match.IgnoresCase()) + strconv.FormatBool(s.Match.IgnoresQuery())
			items = append(items, kind+flags+spell(s.Match.Expr))
		case cdni.ObjectList:
			for _, o := range s.Objects {
				items = append(items, kind+string(o.Type)+"\x00"+spell(o.Href))
			}
		default:
			items = append(items, kind+string(s.Value.Canonical()))
		}
	}
	return items
}

// fingerprint hashes some words in their order, and then a set of items.
func fingerprint(items []string, words ...string) Fingerprint {
	slices.Sort(items)
	hash := sha256.New()
	var framed []byte
	for _, item := range slices.Concat(words, slices.Compact(items)) {
		framed = append(binary.AppendUvarint(framed[:0], uint64(len(item))), item...)
		hash.Write(framed)
	}
	return Fingerprint(hash.Sum(nil))
}

func schemeless(u string) string {
	if scheme, rest, ok := strings.Cut(u, "://"); ok && (strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https")) {
		return "//" + rest
	}
	return u
}

// Twin is an earlier trigger with the same fingerprint.
type Twin struct {
	Upstream string
	State    cdni.State
	// Modified is when it reached that state.
	Modified time.Time
}

// Diamond reports whether a trigger from upstream only repeats one that came by
// another way. twins are the oldest first. An upstream that repeats its own
// trigger is obeyed, since the content may have changed in between; even if its
// last was rejected, unless the other way has brought a repeat too.
func Diamond(upstream string, twins []Twin, now time.Time) bool {
	diamond := false
	for _, t := range twins {
		open := t.State == cdni.Pending || t.State == cdni.Active
		succeeded := t.State == cdni.Complete || t.State == cdni.Processed
		live := open || succeeded && now.Sub(t.Modified) < Window
		if t.Upstream == upstream && live {
			return false
		}
		diamond = t.Upstream != upstream && (diamond || live)
	}
	return diamond
}
