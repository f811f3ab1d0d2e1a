package objectlist

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cascade/indirect"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/rewrite"
)

const (
	// maxErrors and maxStrangers are for one list. The rest add nothing to its having failed.
	maxErrors, maxStrangers = 100, 8
	// mostNamed is how many URLs an error names of one stranger's.
	mostNamed = 100
	// maxGroups bounds a summary. The URLs of further renditions are counted together.
	maxGroups = 1000
	// mostPatterns is how many are named for a live stream, before those of one host are joined.
	mostPatterns = 4
)

// findings are what a walk has found.
type findings struct {
	found     []string
	errors    []cdni.Error
	strangers []*stranger
	groups    []indirect.Group
	groupAt   map[[2]string]int
	// window is the first manifest that names only a part of its stream, and patterns cover the rest.
	window   string
	patterns []string
}

// stranger is a host, and the URLs on it that are not the upstream's.
type stranger struct {
	host  string
	count int
	first []string
}

func (f *findings) fail(code cdni.Code, err error, object string) {
	if e, ok := errors.AsType[*rewrite.Error](err); ok && e.Code == cdni.EPerm {
		code = e.Code
	}
	if len(f.errors) < maxErrors {
		f.errors = append(f.errors, cdni.Error{Code: code, Description: err.Error(), Objects: []string{object}})
	}
}

func (f *findings) foreign(u rewrite.URL) {
	host, _, _ := strings.Cut(u.Key(), "/")
	i := slices.IndexFunc(f.strangers, func(s *stranger) bool { return s.host == host })
	if i < 0 && len(f.strangers) == maxStrangers {
		i, f.strangers[maxStrangers-1].host = maxStrangers-1, "several hosts"
	} else if i < 0 {
		i, f.strangers = len(f.strangers), append(f.strangers, &stranger{host: host})
	}
	s := f.strangers[i]
	if slices.Contains(s.first, u.String()) {
		return
	}
	s.count++
	if len(s.first) < mostNamed {
		s.first = append(s.first, u.String())
	}
}

func (f *findings) count(rendition, skipped, example string) {
	key := [2]string{rendition, skipped}
	i, ok := f.groupAt[key]
	if !ok && len(f.groups) >= maxGroups && rendition != "" {
		f.count("", skipped, example)
		return
	}
	if f.groupAt == nil {
		f.groupAt = map[[2]string]int{}
	}
	if !ok {
		i, f.groupAt[key] = len(f.groups), len(f.groups)
		f.groups = append(f.groups, indirect.Group{Rendition: rendition, Skipped: skipped, First: fmt.Sprintf("%.300s", example)})
	}
	f.groups[i].URLs++
}

// wild stands for the part of a URL that changes from segment to segment. No URL has that character.
const wild = "\x00"

var patternEscaper = strings.NewReplacer("$", "$$", "*", "$*", wild, "*")

// live notes that a document names only a window of its stream. Each template is a URL with wild in it.
func (d *document) live(templates ...string) {
	d.window = cmp.Or(d.window, d.href)
	for _, template := range templates {
		// A pattern takes no notice of queries.
		template, _, _ = strings.Cut(template, "?")
		fixed, _, _ := strings.Cut(template, wild)
		if u, err := rewrite.ParseURL(fixed); err != nil || !d.owns.Has(u) || strings.Count(fixed, "/") < len("///") {
			continue
		}
		if !slices.Contains(d.patterns, template) && len(d.patterns) < maxGroups {
			d.patterns = append(d.patterns, template)
		}
	}
}

// fewPatterns joins those that have a host in common, if there are too many to name.
func fewPatterns(templates []string) (few []string) {
	for _, t := range templates {
		origin := strings.Join(strings.SplitAfterN(t, "/", 4)[:3], "")
		if i := slices.IndexFunc(few, func(o string) bool { return strings.HasPrefix(o, origin) }); i >= 0 && len(templates) > mostPatterns {
			few[i] = strings.TrimSuffix(commonStart(few[i], t), wild) + wild
		} else {
			few = append(few, t)
		}
	}
	for i := range few {
		few[i] = patternEscaper.Replace(few[i])
	}
	return few[:min(len(few), mostPatterns)]
}

func commonStart(a, b string) string {
	n := 0
	for n < min(len(a), len(b)) && a[n] == b[n] {
		n++
	}
	return a[:n]
}

func (f *findings) listing() indirect.Listing {
	l := indirect.Listing{URLs: f.found, Groups: f.groups}
	for _, s := range f.strangers {
		l.Errors = append(l.Errors, cdni.Error{Code: cdni.EPerm, Objects: s.first, Description: fmt.Sprintf(
			"left out, as not belonging to the upstream CDN that sent the trigger: %s at %s, such as %.300s", text.Count(s.count, "URL"), s.host, s.first[0])})
	}
	l.Errors = append(l.Errors, f.errors...)
	if f.window != "" {
		l.Live = fmt.Sprintf("%.300s is or was a live stream, so it lists only its latest segments", f.window)
	}
	if f.patterns != nil {
		l.Live += fmt.Sprintf("; segments outside that may be cached, and would be covered by the pattern %.1200s", strings.Join(fewPatterns(f.patterns), " and "))
	}
	return l
}
