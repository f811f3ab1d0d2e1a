package objectlist

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/lazy"
)

// An MPD can have players add a query to the URLs of its segments (ISO/IEC 23009-1, annex I).

type descriptor struct {
	Plain    []queryInfo `xml:"UrlQueryInfo"`
	Extended []queryInfo `xml:"ExtUrlQueryInfo"`
}

type queryInfo struct {
	Template string `xml:"queryTemplate,attr"`
	FromMPD  string `xml:"useMPDUrlQuery,attr"`
	Query    string `xml:"queryString,attr"`
	Requests string `xml:"includeInRequests,attr"`
	Headers  string `xml:"headerParamSource,attr"`
}

// queries are what players add. Some add only what is essential, and others all.
type queries struct{ essential, all string }

var queryField = lazy.Regexp(`\$[^$]*\$`)

// queriesWith returns the queries of a level, which follow those of the levels above it.
func (s scope) queriesWith(l level) queries {
	q := s.queries
	add := func(infos []queryInfo, essential bool) {
		for i := 0; i < len(infos) && s.step(); i++ {
			more, err := infos[i].forSegments(queryOf(s.location))
			if len(q.all)+len(more) > maxReference {
				more, err = "", fmt.Errorf("is longer than %d bytes", maxReference)
			}
			if err != nil {
				s.report(fmt.Errorf("the query that it adds to its URLs %w, so those are not followed; use a pattern", err))
			}
			q.all = joinQueries(q.all, more)
			if essential {
				q.essential = joinQueries(q.essential, more)
			}
		}
	}
	for i, d := range slices.Concat(l.Essential, l.Supplemental) {
		add(slices.Concat(d.Plain, d.Extended), i < len(l.Essential))
	}
	add(l.Parameters, true)
	return q
}

// forSegments may return a query and an error, if it is known for segments and not for other requests.
func (q queryInfo) forSegments(ofMPD string) (query string, err error) {
	if q.Headers != "" {
		return "", fmt.Errorf("comes from the headers of %.40q", q.Headers)
	}
	if q.FromMPD != "true" && q.FromMPD != "1" {
		ofMPD = ""
	}
	initial := joinQueries(ofMPD, q.Query)
	query, err = fill(cmp.Or(q.Template, "$querypart$"), queryField(), func(field string) (string, bool) {
		if name, ok := strings.CutPrefix(strings.TrimSuffix(field, "$"), "$query:"); ok {
			value, _ := parameter(initial, name) // One that is absent is empty.
			return value, true
		}
		return map[string]string{"$$": "$", "$querypart$": initial}[field], field == "$$" || field == "$querypart$"
	})
	if err != nil || strings.Contains(query, "$urn:") {
		return "", fmt.Errorf("has a part that only a player knows, in %.100q", cmp.Or(query, q.Template))
	}
	requests := strings.Fields(cmp.Or(q.Requests, "segment"))
	if query != "" && slices.ContainsFunc(requests, func(r string) bool { return r != "segment" && r != "init" && r != "callback" }) {
		err = fmt.Errorf("is for the requests %.60q, and not for segments alone", q.Requests)
	}
	if !slices.ContainsFunc(requests, func(r string) bool { return r == "segment" || r == "init" || r == "*" }) {
		query = ""
	}
	return query, err
}

func joinQueries(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + "&" + b
}

func withQuery(ref, query string) string {
	ref, _, _ = strings.Cut(ref, "#")
	switch {
	case query == "":
		return ref
	case strings.Contains(ref, "?"):
		return ref + "&" + query
	}
	return ref + "?" + query
}

func queryOf(href string) string {
	_, query, _ := strings.Cut(href, "?")
	return query
}

// parameter returns the last value of one in a query, as it is spelled there.
func parameter(query, name string) (value string, found bool) {
	for pair := range strings.SplitSeq(query, "&") {
		if v, ok := strings.CutPrefix(pair, name+"="); ok {
			value, found = v, true
		}
	}
	return value, found
}
