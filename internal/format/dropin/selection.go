package dropin

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/urllist"
	"github.com/tcdn/tcdn/rewrite"
)

// selection gathers what a call names, in its order. After a fault it takes nothing more.
type selection struct {
	tenant Tenant
	// zone has no hosts if the call names none. Otherwise nothing outside it is selected.
	zone  zone
	specs []cdni.Spec
	err   error
}

// in returns a selection within the zone of an ID.
func (t Tenant) in(id string) *selection {
	z, err := t.zone(id)
	return &selection{tenant: t, zone: z, err: err}
}

func (s *selection) refuse(value, why string) {
	s.err = cmp.Or(s.err, error(invalid(fmt.Sprintf("%.200q %s", value, why))))
}

// admits reports whether a URL, or the start of some, may be selected.
func (s *selection) admits(url string) bool {
	if s.err != nil {
		return false
	}
	if err := urllist.Check(url); err != nil {
		s.err = invalid(err.Error())
		return false
	}
	switch u, err := rewrite.ParseURL(url); {
	case err != nil:
		s.refuse(url, "is refused: "+err.Error())
	case urllist.LooksWild(url):
		s.refuse(url, `has a "*" where this API takes no wildcard, so it would match nothing; purge a prefix, or use tcdn purge --literal if it is a part of the name`)
	case urllist.LooksSeveral(url):
		s.refuse(url, "ends in a blank, or is several URLs in one; give each by itself")
	case s.zone.hosts != nil && !slices.Contains(s.zone.hosts, u.Key()[:strings.IndexByte(u.Key(), '/')]):
		s.err = &Error{Status: http.StatusForbidden, Detail: fmt.Sprintf("%.200q is not in %.64s, which stands for %s", url, s.zone.id, text.Few(s.zone.hosts))}
	}
	return s.err == nil
}

func (s *selection) add(kind cdni.SpecType, value string) {
	if len(s.specs) == 0 || s.specs[len(s.specs)-1].Type != kind {
		s.specs = append(s.specs, cdni.Spec{Subject: cdni.Content, Type: kind})
	}
	last := &s.specs[len(s.specs)-1]
	last.Values = append(last.Values, value)
}

func (s *selection) url(url string) {
	if s.admits(url) {
		s.add(cdni.URLs, url)
	}
}

// prefix selects every URL that starts with another, whatever its query.
func (s *selection) prefix(start string) {
	if !s.admits(start) {
		return
	}
	match, err := urllist.Prefix(start)
	if err != nil {
		s.err = invalid(err.Error())
	}
	s.specs = append(s.specs, cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: match})
}

// everything selects all that is on some hosts.
func (s *selection) everything(hosts []string) {
	for _, host := range hosts {
		s.prefix("https://" + host + "/")
	}
}

func (s *selection) tag(tag string) {
	if tag == "" || strings.ContainsFunc(tag, func(r rune) bool { return r <= ' ' || r == ',' || r == '*' }) || !utf8.ValidString(tag) {
		s.refuse(tag, `is not one tag, which has no blank, comma or "*"`)
	}
	s.add(cdni.CCIDs, tag)
}

func (s *selection) trigger(soft bool) (*cdni.Trigger, error) {
	if s.err != nil {
		return nil, s.err
	}
	if s.specs == nil {
		return nil, invalid("the request names nothing to purge")
	}
	t := &cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge, Specs: s.specs}
	if soft {
		t.Action = cdni.Invalidate
	}
	// A vendor keeps a tag to its zone, and two sites of one tenant may well have the same tags.
	if s.zone.hosts != nil && slices.ContainsFunc(s.specs, func(spec cdni.Spec) bool { return spec.Type == cdni.CCIDs }) {
		if zone, _ := rewrite.ParseScope(s.zone.hosts...); !zone.Covers(s.tenant.Owns) { // The config has been checked.
			t.Extensions = []cdni.Extension{cdni.KeepingTagsTo(s.zone.hosts)}
		}
	}
	return t, nil
}
