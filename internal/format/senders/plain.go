package senders

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/urllist"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

var plainLists = []string{"urls", "prefixes", "hosts", "tags", "labels"}

// ReadPlain returns the purge that a plain JSON body asks for. A member that it does not know
// is an error, since a purge with one left out would be reported complete.
func ReadPlain(body []byte) (*cdni.Trigger, error) {
	var members map[string]jsontext.Value
	if err := json.Unmarshal(body, &members); err != nil {
		if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
			return nil, fmt.Errorf("the body is not valid JSON, at byte %d: %w", e.ByteOffset, e.Err)
		}
		return nil, errors.New(`the body must be a JSON object, such as {"urls": ["https://www.example.com/a"]}`)
	}
	t, lists := &cdni.Trigger{Dialect: cdni.V2, Action: cdni.Purge}, map[string][]string{}
	var literal, takedown bool
	for _, name := range slices.Sorted(maps.Keys(members)) {
		var err error
		switch priority := 0; {
		case slices.Contains(plainLists, name):
			lists[name], err = stringsOf(name, members[name])
		case name == "literal":
			if json.Unmarshal(members[name], &literal) != nil {
				err = errors.New("literal must be true or false")
			}
		case name == "takedown":
			if json.Unmarshal(members[name], &takedown) != nil {
				err = errors.New("takedown must be true or false")
			}
		case name != "priority":
			err = fmt.Errorf("the body cannot have %.40q; %s", name, yamlfile.Suggest(name, append(slices.Clip(plainLists), "priority", "literal", "takedown")))
		case json.Unmarshal(members[name], &priority) != nil || priority < -100 || priority > 100:
			err = errors.New("priority must be a whole number from -100 to 100")
		case priority != 0:
			t.Extensions = []cdni.Extension{cdni.Prioritized(priority)}
		}
		if err != nil {
			return nil, err
		}
	}
	t.Labels = lists["labels"]
	if len(lists["urls"]) > 0 {
		t.Specs = append(t.Specs, cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: lists["urls"]})
	}
	for _, name := range plainLists {
		for i, value := range lists[name] {
			err := addPlain(t, name, value)
			if err == nil && !literal {
				err = checkMeant(name, value)
			}
			if err != nil {
				return nil, fmt.Errorf("%s[%d]: %w", name, i, err)
			}
		}
	}
	if len(lists["tags"]) > 0 {
		t.Specs = append(t.Specs, cdni.Spec{Subject: cdni.Content, Type: cdni.CCIDs, Values: lists["tags"]})
	}
	if t.Specs == nil {
		return nil, errors.New("the body names nothing to purge; give urls, prefixes, hosts or tags")
	}
	if takedown && members["priority"] != nil {
		return nil, errors.New("a takedown always has the highest priority; leave priority out")
	}
	if takedown {
		return t, t.MakeTakedown()
	}
	return t, nil
}

// stringsOf takes one string for a list of one.
func stringsOf(name string, value jsontext.Value) (list []string, _ error) {
	if value.Kind() == '"' {
		value = slices.Concat(jsontext.Value("["), value, jsontext.Value("]"))
	}
	if json.Unmarshal(value, &list) != nil {
		return nil, fmt.Errorf("%s must be an array of strings", name)
	}
	return list, nil
}

// addPlain checks an entry of a list, and adds its spec if it has one of its own.
func addPlain(t *cdni.Trigger, list, value string) error {
	if strings.TrimSpace(value) == "" {
		return errors.New("it is empty")
	}
	match := map[string]func(string) (cdni.Match, error){"prefixes": urllist.Prefix, "hosts": urllist.Host}[list]
	switch {
	case list == "urls":
		return urllist.Check(value)
	case list == "labels":
		return cdni.CheckLabel(value)
	case match == nil:
		return nil
	}
	m, err := match(value)
	t.Specs = append(t.Specs, cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: m})
	return err
}

var plainWording = urllist.Wording{Prefix: "prefixes:", Pattern: "prefixes, or a CI/T trigger with a pattern", Literal: `"literal": true`}

func checkMeant(list, value string) error {
	switch list {
	case "urls", "prefixes":
		return plainWording.CheckURL(value)
	case "tags":
		return plainWording.CheckTag(value)
	}
	return nil
}
