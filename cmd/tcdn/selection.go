package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/urllist"
	"github.com/tcdn/tcdn/rewrite"
)

// selectionFlags say what a trigger acts on.
type selectionFlags struct {
	prefixes, hosts, patterns, regexes       []string
	playlists, tags, ccids, labels           []string
	playlistType                             string
	all, metadata, caseSensitive, matchQuery bool
	lists                                    listFlags
	priority                                 int
	urgent, literal                          bool
}

// add uses no flag that splits at commas, since URLs and regexes have them.
func (f *selectionFlags) add(cmd *cobra.Command) {
	flags := cmd.Flags()
	f.lists.add(cmd)
	flags.StringArrayVar(&f.prefixes, "prefix", nil, "every object that starts with this `URL` (case-sensitive), such as https://www.example.com/img/")
	flags.StringArrayVar(&f.hosts, "host", nil, "all of your content on this `HOST`")
	flags.BoolVar(&f.all, "all", false, "all of your content, on every host")
	flags.StringArrayVar(&f.tags, "tag", nil, "every object that has this `TAG` or surrogate key, which CDNI calls a CCID")
	flags.StringArrayVar(&f.patterns, "pattern", nil, "a `PATTERN` for whole URLs, with * and ?, such as 'https://www.example.com/news/*'")
	flags.StringArrayVar(&f.regexes, "regex", nil, "a `REGEX` that is searched for in each URL")
	flags.BoolVar(&f.caseSensitive, "case-sensitive", false, "make patterns and regexes case-sensitive")
	flags.BoolVar(&f.matchQuery, "match-query", false, "match patterns and regexes against the query string too")
	flags.BoolVar(&f.literal, "literal", false, "take each selection as it is written, though it looks like a mistake, as a URL that ends in * does")
	flags.StringArrayVar(&f.playlists, "playlist", nil, "the `URL` of an HLS, DASH or Smooth manifest, to act on it and on every URL in it")
	flags.StringVar(&f.playlistType, "playlist-type", "", "the `TYPE` of a playlist, if its extension does not show it: "+strings.Join(urllist.PlaylistTypes, ", "))
	flags.StringArrayVar(&f.ccids, "ccid", nil, "a content collection's `ID`; the same as --tag")
	flags.BoolVar(&f.metadata, "metadata", false, "act on metadata, not content")
	flags.StringArrayVar(&f.labels, "label", nil, "a `KEY=VALUE` to find the trigger by")
	flags.IntVar(&f.priority, "priority", 0, "a `NUMBER` from -100 to 100; a higher one goes before your other triggers that are waiting")
	flags.BoolVar(&f.urgent, "urgent", false, "the same as --priority 100")
	cmd.MarkFlagsMutuallyExclusive("priority", "urgent")
	offer(cmd, "playlist-type", urllist.PlaylistTypes...)
}

func (f *selectionFlags) trigger(cmd *cobra.Command, action cdni.Action, args []string) (*cdni.Trigger, error) {
	t := &cdni.Trigger{Action: action, Labels: f.labels}
	add := func(s cdni.Spec) {
		s.Subject = cdni.Content
		if f.metadata {
			s.Subject = cdni.Metadata
		}
		if len(s.Items()) > 0 {
			t.Specs = append(t.Specs, s)
		}
	}
	if err := f.check(action); err != nil {
		return nil, err
	}
	if !f.literal {
		if err := f.checkMeant(args); err != nil {
			return nil, err
		}
		f.lists.Also = flagWording.CheckURL
	}
	f.lists.SkipDeleted = action == cdni.Preposition
	urls, err := f.lists.urls(cmd, args)
	if err != nil {
		return nil, err
	}
	objects, err := f.objects()
	if err != nil {
		return nil, err
	}
	starts, err := f.starts()
	if err != nil {
		return nil, err
	}
	add(cdni.Spec{Type: cdni.URLs, Values: urls})
	for _, m := range starts {
		add(cdni.Spec{Type: cdni.Pattern, Match: m})
	}
	for _, expr := range f.patterns {
		add(cdni.Spec{Type: cdni.Pattern, Match: f.match(expr)})
	}
	for _, expr := range f.regexes {
		add(cdni.Spec{Type: cdni.Regex, Match: f.match(expr)})
	}
	add(cdni.Spec{Type: cdni.ObjectList, Objects: objects})
	add(cdni.Spec{Type: cdni.CCIDs, Values: slices.Concat(f.tags, f.ccids)})
	if f.urgent {
		f.priority = 100
	}
	if f.priority != 0 {
		t.Extensions = []cdni.Extension{cdni.Prioritized(f.priority)}
	}
	if t.Specs == nil && len(f.lists.files) > 0 {
		return nil, errNothingListed
	}
	if t.Specs == nil {
		return nil, errors.New("name what to " + string(action) + ": URLs, --from, --prefix, --host, --all, --tag, --pattern, --regex, --playlist or --ccid")
	}
	return t, nil
}

func (f *selectionFlags) check(action cdni.Action) error {
	matches := slices.Concat(f.patterns, f.regexes, f.ccids)
	everyday := slices.Concat(f.prefixes, f.hosts, f.tags)
	switch {
	case slices.Contains(matches, ""): // An unset shell variable must not pass unseen.
		return errors.New("a --pattern, --regex or --ccid is empty")
	case f.priority < -100 || f.priority > 100:
		return errors.New("--priority must be from -100 to 100")
	case slices.Contains(everyday, ""):
		return errors.New("a --prefix, --host or --tag is empty")
	case action == cdni.Preposition && (len(matches)+len(everyday) > 0 || f.all):
		return errors.New("prefixes, hosts, tags, patterns, regexes and CCIDs match only what is cached already, so they cannot preposition; give URLs or --playlist")
	}
	for _, expr := range f.patterns {
		if _, err := rewrite.ParsePattern(f.match(expr)); err != nil {
			return fmt.Errorf("--pattern %q: %w", expr, err)
		}
	}
	for _, label := range f.labels {
		if err := cdni.CheckLabel(label); err != nil {
			return fmt.Errorf("--label %w", err)
		}
	}
	return nil
}

var flagWording = urllist.Wording{Prefix: "--prefix", Pattern: "--pattern", Literal: "--literal"}

// checkMeant refuses what plainly cannot match what was meant, since that would be reported complete.
func (f *selectionFlags) checkMeant(urls []string) error {
	var mistakes []error
	for _, url := range slices.Concat(urls, f.playlists) {
		mistakes = append(mistakes, flagWording.CheckURL(url))
	}
	for _, prefix := range f.prefixes {
		mistakes = append(mistakes, flagWording.CheckURL(strings.TrimSuffix(prefix, "*"))) // Prefix says more of a last "*".
	}
	for _, tag := range slices.Concat(f.tags, f.ccids) {
		mistakes = append(mistakes, flagWording.CheckTag(tag))
	}
	for _, expr := range f.patterns {
		mistakes = append(mistakes, flagWording.CheckMatch(cdni.Pattern, f.match(expr)))
	}
	for _, expr := range f.regexes {
		mistakes = append(mistakes, flagWording.CheckMatch(cdni.Regex, f.match(expr)))
	}
	return errors.Join(mistakes...)
}

// starts returns the patterns for --prefix, --host and --all.
func (f *selectionFlags) starts() (all []cdni.Match, _ error) {
	for _, url := range f.prefixes {
		m, err := urllist.Prefix(url)
		if err != nil {
			return nil, fmt.Errorf("--prefix %w", err)
		}
		all = append(all, m)
	}
	for _, host := range f.hosts {
		m, err := urllist.Host(host)
		if err != nil {
			return nil, fmt.Errorf("--host %w", err)
		}
		all = append(all, m)
	}
	if f.all { // The server narrows it to what is the sender's.
		all = append(all, cdni.Match{Expr: "https://*", CaseSensitive: new(true)})
	}
	return all, nil
}

func (f *selectionFlags) match(expr string) cdni.Match {
	m := cdni.Match{Expr: expr}
	if f.caseSensitive {
		m.CaseSensitive = new(true)
	}
	if f.matchQuery {
		m.MatchQuery = new(true)
	}
	return m
}

func (f *selectionFlags) objects() (objects []cdni.Object, err error) {
	if f.playlistType != "" && !slices.Contains(urllist.PlaylistTypes, f.playlistType) {
		return nil, fmt.Errorf("--playlist-type %q is not known; the choices are %s", f.playlistType, strings.Join(urllist.PlaylistTypes, ", "))
	}
	for _, url := range f.playlists {
		if err := urllist.Check(url); err != nil {
			return nil, fmt.Errorf("--playlist %w", err)
		}
		kind := cmp.Or(cdni.ObjectType(f.playlistType), urllist.PlaylistType(url))
		if kind == "" {
			return nil, fmt.Errorf("the name of %q does not tell what kind of playlist it is; give --playlist-type", url)
		}
		objects = append(objects, cdni.Object{Href: url, Type: kind})
	}
	return objects, nil
}
