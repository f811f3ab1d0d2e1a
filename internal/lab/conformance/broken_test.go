package conformance

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// after changes the correct answer.
func after(change func(*exchange)) flaw {
	return func(x *exchange) {
		x.pass()
		change(x)
	}
}

// says replaces a pattern in every answer.
func says(pattern, with string) flaw {
	return after(func(x *exchange) { x.body = regexp.MustCompile(pattern).ReplaceAllString(x.body, with) })
}

// hears replaces a pattern in every request, and so overlooks what is wrong with it.
func hears(pattern, with string) flaw {
	return func(x *exchange) {
		x.sent = regexp.MustCompile(pattern).ReplaceAllString(x.sent, with)
		x.pass()
	}
}

func withHeader(name, value string) flaw {
	return after(func(x *exchange) {
		if x.header.Get(name) != "" {
			x.header.Set(name, value)
		}
	})
}

// on has a flaw only for requests whose method, URL and body match.
func on(pattern string, f flaw) flaw {
	return func(x *exchange) {
		if regexp.MustCompile(pattern).MatchString(x.Method + " " + x.URL.RequestURI() + " " + x.sent) {
			f(x)
		} else {
			x.pass()
		}
	}
}

func answers(status int) flaw { return func(x *exchange) { x.status = status } }

func swaps(right, wrong int) flaw {
	return after(func(x *exchange) {
		if x.status == right {
			x.status = wrong
		}
	})
}

// takes carries out a plain trigger in place of what it was sent.
func takes(x *exchange) {
	url := regexp.MustCompile(`https://w\.test[^"*]*`).FindString(x.sent)
	body, _ := x.edge.Dialect.EncodeTrigger(&cdni.Trigger{ // It is plain enough for every dialect.
		Action: cdni.Purge, Path: []cdni.PID{"AS64496:1"}, Specs: []cdni.Spec{{Subject: cdni.Content, Type: cdni.URLs, Values: []string{url}}},
	})
	x.sent = string(body)
	x.pass()
}

func admits(who string) flaw {
	return func(x *exchange) {
		if x.Header.Get("Authorization") == who {
			x.Header.Set("Authorization", "Bearer own")
		}
		x.pass()
	}
}

const cancels = `"cancel":\["[^"]*"\],"cdn-path":\["[^"]*"\]}|"state":"cancelled"`

// brokenServers has, for each requirement, a server that breaks it.
func brokenServers() map[string]flaw {
	var deleted string
	remembers := func(then func(*exchange)) flaw {
		return after(func(x *exchange) {
			if x.Method == http.MethodDelete {
				deleted = x.URL.Path
			} else if deleted != "" {
				then(x)
			}
		})
	}
	return map[string]flaw{
		"a trigger is created with 201":    swaps(201, 200),
		"Location names the new trigger":   withHeader("Location", ""),
		"the 201 has the trigger's status": on(`^POST`, says(`.+`, "")),
		"acting on what is not cached is no error": func(x *exchange) {
			x.edge.Misbehave(endcdn.Faults{Refuse: "sample"})
			x.pass()
		},
		"a trigger has the media type of one":                               withHeader("Content-Type", "application/json"),
		"a trigger has ctime and mtime, in seconds since 1970":              says(`("mtime":\d+)`, "${1}000"),
		"its state is one of the standard's, in lower case":                 says(`("stat\w+"):"complete"`, `$1:"Complete"`),
		"a trigger repeats what was asked":                                  says(`"purge"`, `"invalidate"`),
		"HEAD is supported":                                                 on(`^HEAD`, answers(405)),
		"a trigger has a validator, and 304 is the answer while that holds": swaps(304, 200),
		"304 is never the answer for an ETag that does not hold": after(func(x *exchange) {
			if x.Header.Get("If-None-Match") != "" {
				x.status = http.StatusNotModified
			}
		}),
		"cache control headers say how often to poll":                                withHeader("Cache-Control", ""),
		"status=extended is answered with 200 or 501":                                on(`status=extended`, answers(400)),
		"a URL's scheme makes no difference":                                         on(`http://w\.test`, answers(400)),
		"a pattern is taken":                                                         on(`"pattern"`, answers(501)),
		"a pattern is taken, or fails with espec":                                    on(`"pattern"`, answers(500)),
		"an unknown member is no error":                                              on(`tcdn-note`, answers(400)),
		"an unknown member is kept in the status":                                    hears(`tcdn-note`, "forgotten"),
		"a caller with no credentials cannot read a trigger":                         admits(""),
		"another upstream can neither read nor list a trigger":                       admits("Bearer other"),
		"the link has TLS":                                                           (*exchange).pass,
		"the root can be read":                                                       on(`^GET /triggers $`, answers(405)),
		"the root has its media type":                                                on(`^GET /triggers $`, withHeader("Content-Type", "application/json")),
		"staleresourcetime is a positive whole number":                               says(`86400`, `"86400"`),
		"finished triggers are kept for at least 24 hours":                           says(`86400`, `60`),
		"cdn-id is a PID such as AS64496:0":                                          says(`AS64501:0`, `edge`),
		"the index tells the server's PID":                                           on(`^GET /triggers $`, says(`cdn-id`, `name`)),
		"each link in the index is a collection-uri":                                 says(`collection-uri`, `uri`),
		"a trigger is in the collection of all":                                      says(`"/triggers/0"`, `"/triggers/x"`),
		"there is a collection for each label":                                       says(`"label"`, `"tag"`),
		"a root with filtered collections links to all four, and has cdn-id":         says(`coll-failed`, `coll_failed`),
		"the index links to a collection of all triggers, and to one for each state": says(`"processed"`, `"other"`),
		"each collection has its media type, its list and any filter":                on(`/pending`, says(`\[\]`, `null`)),
		"a trigger is in the collection for its state, and in no other":              on(`/failed`, says(`("trigger[a-z-]*"):\[[^]]*\]`, `$1:["/triggers/0"]`)),

		"broken JSON is rejected":                            on(`"note"`, answers(500)),
		"a trigger with no action is rejected":               on(`no-action`, takes),
		"a trigger that selects nothing is rejected":         on(`:\[\]`, takes),
		"a preposition by pattern is rejected":               hears(`"preposition"`, `"purge"`),
		"a command with no cdn-path is rejected":             on(`no-path`, takes),
		"a command with both trigger and cancel is rejected": on(`/both`, takes),
		"a label of the wrong form is rejected": on(`bad-label`, func(x *exchange) {
			takes(x)
			x.status = http.StatusBadRequest // It says no, and does it all the same.
		}),
		"a trigger with the server's own PID in cdn-path is rejected":    hears(`AS64501:0`, `AS64999:0`),
		"an unknown action is created, and failed with eunsupported":     on(`no-such-action`, answers(400)),
		"an unknown spec type is created, and failed with espec":         says(`espec`, `ecdn`),
		"an unknown subject is created, and failed with esubject":        hears(`tcdn-no-such-subject`, `content`),
		"nothing runs without an extension that is mandatory to enforce": on(`no-such-extension`, takes),
		"an error has one of the registered codes":                       says(`eunsupported`, `EUNSUPPORTED`),
		"an error quotes what it applies to, exactly":                    says(`("errors":.*?)https://`, `${1}http://`),
		"an error has the PID of a CDN":                                  says(`("errors":.*?)cdn-id`, `${1}cdn`),

		"PUT and POST on a trigger are rejected": on(`^PUT`, answers(200)),
		"a finished trigger cannot be modified":  on(`/modified`, answers(200)),
		"a cancel is answered, and one that is accepted takes effect": func(x *exchange) {
			if x.edge.Misbehave(endcdn.Faults{}); strings.Contains(x.sent, `/cancel"`) {
				x.edge.Misbehave(endcdn.Faults{Hold: cdni.Pending})
			}
			on(cancels, answers(200))(x)
		},
		"a cancel does not change a finished trigger's state": on(cancels, after(func(x *exchange) {
			x.edge.Alter(func(j *endcdn.Job) { j.Status.State = cdni.Cancelled })
		})),
		"DELETE is answered":             on(`^DELETE`, answers(405)),
		"a deleted trigger is not found": on(`^DELETE`, answers(204)),
		"a deleted trigger is in no collection": remembers(func(x *exchange) {
			x.body = strings.Replace(x.body, `"/triggers/0"`, strconv.Quote(deleted), 1)
		}),
		"no URI is used twice, even after a DELETE": remembers(func(x *exchange) {
			if x.status == http.StatusCreated {
				x.header.Set("Location", deleted)
			}
		}),
	}
}
