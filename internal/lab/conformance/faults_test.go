package conformance

import (
	"net/http"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// fault is one way to break a requirement. If it has no wire, its name is a quirk that the test server knows.
type fault struct {
	name string
	wire flaw
	// only, if it is set, is the one dialect in which it is a fault.
	only cdni.Dialect
	// transit gives the server downstreams even though the check needs none.
	transit bool
	// warns is set if a MUST gives only a warning, since the fault cannot be proved from outside.
	warns bool
}

// caughtBy has faults by the check that must catch them.
type caughtBy map[string][]fault

func quirks(names ...string) (all []fault) {
	for _, name := range names {
		all = append(all, fault{name: name})
	}
	return all
}

func wire(name string, f flaw) fault { return fault{name: name, wire: f} }

const (
	readsTrigger    = `^GET /triggers/\d`
	readsCollection = `^GET /triggers( |/by/)`
)

// faultsByRow has faults for each row of docs/design/conformance.md that can be seen from outside.
var faultsByRow = map[string]caughtBy{
	"in a diamond, each upstream may act on the content": {
		"in a diamond, each upstream can act on the content": quirks("rejects a twin"),
	},
	"an upstream acts only on its own content and metadata": {
		"a trigger for a host that is not the upstream's is rejected": quirks("asks only who owns the first URL"),
		"a downstream is asked for no more than the server was":       quirks("sends another URL too"),
	},
	"what matches no configuration is rejected, with `emeta`": {
		"a trigger for a host that is not the upstream's is rejected": quirks("acts on any host"),
	},
	"forward to every downstream that may be affected": {
		"a trigger goes on to every downstream":                quirks("sends to the first downstream only"),
		"a downstream is asked for all that the server was":    quirks("sends only the first URL", "sends a purge as an invalidation"),
		"a trigger is not complete while a downstream is down": quirks("forgets a downstream that is down"),
	},
	"`complete` only when it is so everywhere; `processed` if it is so anywhere; `failed` only when all have finished": {
		"a trigger is complete when it is so at every downstream, and no sooner": quirks("does not wait for downstreams", "follows only the first downstream", "takes pending for done"),
		"a trigger that is processed at one downstream is processed":             quirks("calls processed complete", "follows only the last downstream"),
		"a trigger that has failed at one downstream fails":                      quirks("hides failures"),
		"a trigger has failed only when every downstream has finished":           quirks("fails early"),
	},
	"`cancelling` until all have stopped, then `cancelled`": {
		"a trigger is cancelling until its downstreams have stopped": {
			{name: "says cancelled at once"}, {name: "ignores a cancel"}, {name: "calls a cancelled trigger complete"}, {name: "never ends a cancel", warns: true},
		},
		"a cancel comes to an end": {{name: "never ends a cancel", warns: true}},
	},
	"a trigger belongs to the CDN that sent it, not to its origin": {
		"a trigger belongs to its sender, whichever CDN began it": {wire("gives a trigger to its origin", on(`"cdn-path":\["`+string(earlierHop), func(x *exchange) {
			x.Header.Set("Authorization", "Bearer origin")
			x.pass()
		}))},
	},
	"each upstream sees and reaches only its own resources": {
		"another upstream can neither read nor list a trigger": {
			wire("shows a trigger to any upstream", on(readsTrigger, admits("Bearer other"))), wire("shares its collections", on(readsCollection, admits("Bearer other"))),
			{name: "shares the collections by state"}, {name: "shares the collections by label", only: cdni.V2},
		},
		"another upstream can neither cancel nor delete a trigger": {
			wire("lets any upstream cancel", on(cancels, admits("Bearer other"))), wire("lets any upstream delete", on(`^DELETE`, admits("Bearer other"))),
		},
	},
	"collections of all triggers and by state exist, are linked, and are kept current": {
		"the root can be read": {wire("has no root", on(`^GET /triggers $`, answers(405)))},
		"a root with filtered collections links to all four, and has cdn-id":         {wire("misspells a link", says(`coll-failed`, `coll_failed`))},
		"the index links to a collection of all triggers, and to one for each state": {wire("lacks a state", on(`^GET /triggers $`, says(`"processed"`, `"other"`)))},
		"each link in the index is a collection-uri":                                 {wire("calls a link uri", says(`collection-uri`, `uri`))},
		"each link to a filtered collection has a uri, and a state or a label":       {wire("calls a link collection", says(`"uri":`, `"collection":`))},
		"each collection has its media type, its list and any filter": {
			wire("writes an empty list as null", on(`/pending`, says(`\[\]`, `null`))),
			wire("serves a collection as plain JSON", on(`/failed`, withHeader("Content-Type", "application/json"))),
			{name: "names the wrong filter", wire: on(`/active`, says(`"active"`, `"pending"`)), only: cdni.V2},
			{name: "names no filter for a label", wire: on(`/label/`, says(`filter-`, `other-`)), only: cdni.V2},
			{name: "gives two values of staleresourcetime", wire: on(`/active`, says(`86400`, `90000`)), only: cdni.V1},
		},
		"every trigger is in the collection of all": quirks("lists no trigger that is complete", "lists no trigger that is failed", "lists no trigger that is cancelled"),
		"every trigger is in the collection for its state, and in no other": quirks(
			"does not filter by state", "does not filter the collection of pending", "does not filter the collection of complete", "does not filter the collection of failed",
			"files no trigger that is complete", "files no trigger that is failed", "files cancelled triggers as complete",
		),
		"a trigger is in the right collections before it has finished": quirks(
			"lists no trigger that is pending", "files no trigger that is pending", "files no trigger that is active", "files no trigger that is cancelling",
		),
	},
	"there is a collection for each label, with its filter": {
		"there is a collection for each label":                    {wire("has none", says(`"label"`, `"tag"`)), wire("refuses labels", on(`"labels"`, answers(400)))},
		"a label's collection has just the triggers that have it": quirks("does not filter by label", "files by the first label only", "files by a label's key", "files by a label's beginning"),
	},
	"a validator changes with what it stands for, and 304 is the answer only while it holds": {
		"a trigger's ETag changes when it does": quirks("never changes a trigger's ETag", "honours a trigger's old ETag"),
		"a collection's ETag changes when it does": append(quirks(
			"never changes a collection's ETag", "honours a collection's old ETag", "never changes the root's ETag",
			"never changes the ETag of a state's collection", "makes an ETag from a collection's length",
		), fault{name: "never changes the ETag of a label's collection", only: cdni.V2}),
		"Last-Modified moves on when a trigger or a collection changes": quirks("never changes a trigger's Last-Modified", "never changes a collection's Last-Modified"),
		"304 is never the answer for a validator that does not hold": {
			wire("takes any ETag for a trigger", on(readsTrigger, notModifiedFor("If-None-Match"))),
			wire("takes any ETag for a collection", on(readsCollection, notModifiedFor("If-None-Match"))),
			wire("takes any date", notModifiedFor("If-Modified-Since")),
		},
	},
	"GET, HEAD, POST and DELETE; JSON; the media types": {
		"HEAD is supported":  {wire("has no HEAD for a trigger", on(`^HEAD /triggers/`, answers(405))), wire("has no HEAD for the root", on(`^HEAD /triggers $`, answers(405)))},
		"DELETE is answered": {wire("has no DELETE", on(`^DELETE`, answers(405))), {name: "answers a DELETE with 200", wire: swaps(204, 200), only: cdni.V2}},
		"a trigger has the media type of one": {
			wire("serves plain JSON", withHeader("Content-Type", "application/json")),
			wire("serves a new trigger as plain JSON", on(`^POST`, withHeader("Content-Type", "application/json"))),
		},
		"the root has its media type": {wire("serves the root as plain JSON", on(`^GET /triggers $`, withHeader("Content-Type", "application/json")))},
		"each member of a trigger has its JSON type, and a name in lower case": {
			wire("writes etime as a string", says(`"etime":(\d+)`, `"etime":"$1"`)),
			wire("writes errors as an object", says(`"errors":\[(.*?\})\],"etime"`, `"errors":$1,"etime"`)),
			wire("writes errors as null", says(`"ctime":(\d+),"etime"`, `"ctime":$1,"errors":null,"etime"`)),
			wire("writes a description as a number", says(`"it cannot be done"`, `7`)),
			{name: "writes a count as a string", wire: says(`-count":0`, `-count":"0"`), only: cdni.V2},
			{name: "writes a count as a fraction", wire: says(`-count":0`, `-count":0.5`), only: cdni.V2},
		},
	},
	"assume nothing of a downstream's URLs, and use the one that it gave": {
		"a trigger is complete when it is so at every downstream, and no sooner": {{name: "guesses a downstream's URLs", warns: true}},
	},
	"send a downstream the version that it supports": {
		"a downstream is sent the media type of its edition": quirks("sends plain JSON"),
	},
	"a malformed request gets a 4xx and creates nothing": {
		"broken JSON is rejected":                    {wire("breaks on broken JSON", on(`"note"`, answers(500)))},
		"a trigger with no action is rejected":       {wire("guesses the action", on(`no-action`, takes))},
		"a trigger that selects nothing is rejected": {wire("takes an empty list", on(`:\[\]`, takes))},
		"a string in place of a list of URLs is rejected": {wire("takes a string for a list", on(`urls":"`, takes)), wire("creates what it refuses", on(`urls":"`, func(x *exchange) {
			takes(x)
			x.status = http.StatusBadRequest
		}))},
		"a spec with no subject is rejected":                 {wire("guesses the subject", on(`no-subject`, takes))},
		"a preposition by pattern is rejected":               {wire("prepositions a pattern", hears(`"preposition"`, `"purge"`))},
		"a command with no cdn-path is rejected":             {wire("needs no cdn-path", on(`no-path`, takes)), wire("takes an empty cdn-path", on(`"cdn-path":\[\]`, takes))},
		"a command with both trigger and cancel is rejected": {wire("takes both", on(`/both`, takes))},
	},
	"201 with `Location`, times and state; a URI is never used again": {
		"a trigger is created with 201":  {wire("creates with 200", swaps(201, 200))},
		"Location names the new trigger": {wire("gives no Location", withHeader("Location", ""))},
		"a trigger has ctime and mtime, in seconds since 1970": {
			wire("counts milliseconds", says(`("mtime":\d+)`, "${1}000")), wire("writes ctime as a string", says(`"ctime":(\d+)`, `"ctime":"$1"`)),
			wire("has no mtime in a new trigger", on(`^POST`, says(`"mtime"`, `"time"`))),
		},
		"ctime never changes":                       quirks("moves ctime"),
		"mtime moves on when a trigger changes":     quirks("never moves mtime"),
		"no URI is used twice, even after a DELETE": quirks("uses a deleted trigger's URI again"),
	},
	"`pending`, then `active`, then finished; `processed` if it cannot be followed": {
		"a trigger finishes":                            {{name: "never finishes", warns: true}},
		"a trigger never goes back to an earlier state": quirks("goes from active to pending", "goes from cancelling to active"),
	},
	"a trigger that touches nothing is no error": {
		"acting on what is not cached is no error": {wire("fails what is not cached", says(`"complete"`, `"failed"`))},
	},
	"PUT and POST on a status resource are rejected": {
		"PUT and POST on a trigger are rejected": {wire("takes a PUT", on(`^PUT`, answers(200))), wire("takes a POST", on(`^POST /triggers/`, answers(200)))},
	},
	"a trigger accepted as `active` starts at once": {
		"a trigger that is accepted as active has started": {wire("only says that it is active", on(`^POST .*"state":"active"`, func(x *exchange) {
			hears(`"active"`, `"pending"`)(x)
			x.body = strings.Replace(x.body, `"pending"`, `"active"`, 1)
		}))},
	},
	"answer with the right status, and the updated resource": {
		"a finished trigger cannot be modified":               {wire("modifies what has finished", on(`/modified`, answers(200))), {name: "modifies what it refuses to"}},
		"a modification that is accepted is shown, and lasts": {{name: "forgets a modification"}, wire("answers with no body", on(`^POST /triggers/\d+ .*"labels"`, says(`.+`, "")))},
	},
	"answer a cancel with the right status": {
		"a cancel is answered, and one that is accepted takes effect": {
			{name: "ignores a cancel"}, wire("breaks on a cancel", on(cancels, answers(500))),
			{name: "answers a cancel with no body", wire: on(cancels, says(`.+`, "")), only: cdni.V2},
			{name: "answers a cancel with the old state", wire: on(cancels, says(`"cancelling"`, `"pending"`)), only: cdni.V2},
		},
	},
	"a finished state does not change, and needs no more work": {
		"a cancel does not change a finished trigger's state": quirks("cancels what is complete", "cancels what is failed", "cancels what is cancelled"),
		"a finished trigger keeps its state": quirks(
			"goes from complete to active", "goes from failed to active", "goes from cancelled to active",
			"goes from cancelled to complete", "goes from failed to complete", "goes from processed to complete",
		),
	},
	"a deleted trigger is 404, and in no collection": {
		"a deleted trigger is not found": {wire("only says that it deletes", on(`^DELETE`, answers(204))), {name: "deletes only what has finished"}, {name: "never ends a DELETE", warns: true}},
		"a deleted trigger is in no collection": {
			{name: "keeps deleted triggers in the collections by state"}, {name: "keeps deleted triggers in the collections by ", only: cdni.V1},
			{name: "keeps deleted triggers in the collections by all", only: cdni.V2}, {name: "keeps deleted triggers in the collections by label", only: cdni.V2},
		},
		"a trigger is cancelling while it is being deleted": quirks("keeps its state during a DELETE"),
		"a second DELETE is answered with 404":              {wire("deletes what is not there", on(`^DELETE`, swaps(404, 204)))},
	},
	"report `staleresourcetime`; an expired trigger is 404, and in no collection": {
		"staleresourcetime is a positive whole number": {
			wire("writes it as a string", says(`86400`, `"86400"`)), wire("writes zero", says(`86400`, `0`)),
			{name: "leaves it out", wire: says(`staleresourcetime`, `other`), only: cdni.V2},
		},
		"no trigger disappears sooner than staleresourcetime allows": {
			{name: "deletes its oldest trigger too"}, {name: "expires triggers soon, and promises a day", wire: says(`time":10\b`, `time":86400`)},
			{name: "expires triggers soon, and does not say so", wire: says(`staleresourcetime`, `other`)},
		},
		"an expired trigger is in no collection": quirks("expires triggers soon, and still lists them"),
	},
	"append one's PID to all that is sent": {
		"the server appends its PID to cdn-path, and keeps the rest": quirks("does not append its PID", "starts cdn-path again", "prepends its PID"),
		"a cancel that is sent on has the server's PID":              quirks("cancels without its PID"),
		"cdn-id is a PID such as AS64496:0":                          {wire("has a name for a PID", says(serverPID, `edge`))},
	},
	"reject what has one's own PID; in v1, skip a downstream in the path": {
		"a trigger with the server's own PID in cdn-path is rejected": append(
			quirks("has no loop check", "overlooks the last PID", "looks only at the last PID", "looks only at the first three PIDs"),
			fault{name: "overlooks the first PID", only: cdni.V1},
		),
		"a cancel with the server's own PID in cdn-path is rejected": quirks("takes a cancel that has looped"),
		"a trigger that has looped goes no further":                  quirks("sends on what it has refused", "has no loop check"),
		"a downstream that is in cdn-path is not sent the trigger":   quirks("sends to a downstream in the path"),
	},
	"ignore the scheme": {
		"a URL's scheme makes no difference": {wire("refuses http", on(`http://w\.test`, answers(400)))},
	},
	"names and literals are written in lower case": {
		"a trigger's state is one of the standard's, in lower case": {
			wire("writes Complete", says(`("stat\w+"):"complete"`, `$1:"Complete"`)), wire("writes PENDING", says(`("stat\w+"):"pending"`, `$1:"PENDING"`)),
			{name: "writes canceled", wire: says(`"state":"cancelled"`, `"state":"canceled"`), only: cdni.V2},
		},
		"each member of a trigger has its JSON type, and a name in lower case": {wire("writes ETime", says(`"etime"`, `"ETime"`))},
	},
	"the resource shows all of the trigger's attributes": {
		"a trigger repeats what was asked": {
			wire("shows another action", says(`"purge"`, `"invalidate"`)), wire("shows one URL", says(`,"https://[^"]*"`, "")),
			wire("respells a URL", says(`%7e`, `~`)), wire("forgets a pattern's flag", says(`"case-sensitive":true,`, "")),
		},
		"a trigger shows its labels":     quirks("forgets the member labels", "keeps one label", "forgets labels at a cancel"),
		"a trigger shows its cdn-path":   quirks("forgets the member cdn-path", "reverses cdn-path"),
		"a trigger shows its extensions": {{name: "forgets the member extensions", only: cdni.V2}, {name: "writes a flag as a string", wire: says(`enforce":false`, `enforce":"false"`)}},
	},
	"labels have the given form": {
		"a label of the wrong form is rejected": {
			wire("takes a hyphen first", hears(`\["-`, `["`)), wire("takes a long key", hears(`x{64}=`, `x=`)), wire("takes a long value", hears(`=x{64}`, `=x`)),
			wire("takes a space", hears(`two words`, `words`)), wire("takes a key alone", hears(`\["tcdn-conform"\]`, `[]`)),
		},
	},
	"what is unknown is created and `failed`, with `eunsupported`, `espec` or `esubject`": {
		"an unknown action is created, and failed with eunsupported": {wire("refuses it with 400", on(`no-such-action`, answers(400))), wire("carries it out", on(`no-such-action`, takes))},
		"an unknown spec type is created, and failed with espec":     {wire("gives ecdn", says(`espec`, `ecdn`))},
		"an unknown subject is created, and failed with esubject":    {wire("takes it for content", hears(`tcdn-no-such-subject`, `content`))},
		"a pattern is taken, or fails with espec":                    {wire("breaks on a pattern", on(`"pattern"`, answers(500)))},
	},
	"`urls` and published URLs are supported; a trigger sent has one URL type": {
		"URLs that are said to be published are taken": {wire("refuses url-type", on(`"url-type"`, answers(400)))},
	},
	"`$`, `*` and `?` are escaped": {
		"a pattern is taken": {wire("has no patterns", on(`"pattern"`, answers(501))), wire("refuses an escape", on(`\$\*`, answers(400)))},
	},
	"errors quote URLs, patterns, specs and extensions exactly, and never generalise": {
		"an error quotes what it applies to, exactly": {
			wire("changes the scheme", says(`("errors":.*?)https://`, `${1}http://`)), wire("respells a URL", says(`("errors":.*?)%7e(.*"etime")`, `$1~$2`)),
			wire("quotes nothing", says(`("errors":.*?)"(specs|content.urls)"`, `$1"other"`)), {name: "quotes rewritten URLs", transit: true},
			{name: "changes an extension", wire: says(`("errors":.*?)tcdn-no-such-extension(.*"etime")`, `${1}unknown$2`), only: cdni.V2},
		},
	},
	"a downstream's errors are passed back, with a PID": {
		"a downstream's error comes back": quirks("replaces error codes"),
		"an error has the PID of a CDN":   {{name: "calls the PID cdn", wire: says(`("errors":.*?)cdn-id`, `${1}cdn`), only: cdni.V2}},
	},
	"every code is supported; an unknown one is fatal, and not retried": {
		"an error has one of the registered codes": {
			wire("writes a code in capitals", says(`eunsupported`, `EUNSUPPORTED`)), wire("makes up a code", says(`ereject`, `eloop`)),
			{name: "gives v1 a code of v2", wire: says(`ereject`, `espec`), only: cdni.V1},
		},
		"a trigger that has failed with an unknown code is not sent again": quirks("retries an unknown error"),
	},
	"TLS is supported, with both ends authenticated": {
		"a caller with no credentials can do nothing": {
			wire("lets anyone read", on(readsTrigger, admits(""))), wire("lets anyone list", on(readsCollection, admits(""))),
			wire("lets anyone create", on(`^POST .*https://w`, admits(""))), wire("lets anyone delete", on(`^DELETE`, admits(""))),
		},
	},
	"TLS is used, unless the link is secured otherwise": {"the link has TLS": quirks("has no TLS")},

	"`trigger.v2` and `errors.v2`; errors quote regexes and playlists, and have `cdn`": {
		"a regex is taken, or fails with an error that quotes it": {wire("breaks on a regex", on("regexs", answers(500)))},
		"an error has the PID of a CDN":                           {{name: "calls the PID cdn-id", wire: says(`"cdn":`, `"cdn-id":`), only: cdni.Ext}},
	},
	"nothing runs without a mandatory extension; mark what is unsafe and not understood; change no other flag": {
		"nothing runs without an extension that is mandatory to enforce": quirks("overlooks incomprehensible"),
		"an unknown extension is mandatory unless it says otherwise": {
			{name: "runs without an unknown extension", warns: true}, {name: "takes extensions to be optional", warns: true}, {name: "drops extensions", transit: true},
		},
		"an unknown extension that is not mandatory is no error": {wire("refuses it", on(`"mandatory-to-enforce":false`, answers(400)))},
		"an extension is sent on with its flags, and marked if it is unsafe": quirks(
			"drops extensions", "does not mark what is unsafe", "drops the flag mandatory-to-enforce", "drops the flag safe-to-redistribute",
		),
	},
	"what is marked incomprehensible is not applied, and stays marked": {
		"a time policy that is marked incomprehensible is not applied":       {{name: "overlooks incomprehensible", warns: true}},
		"an extension is sent on with its flags, and marked if it is unsafe": quirks("clears incomprehensible"),
	},
	"an extension that cannot be read is `eextension`": {
		"a policy that cannot be read is rejected": quirks("takes a string for a priority"),
	},
	"exactly one window, with a start or an end; local time is left to the caches": {
		"a policy that cannot be read is rejected":      quirks("takes two windows", "takes a time policy with no times"),
		"a trigger does not run before its time window": {{name: "starts before the window", warns: true}, {name: "starts before the window", wire: hears(`"start":\d+,`, ""), transit: true}},
	},
	"an unknown prerequisite is `eextension`, or 409 in a modification": {
		"a trigger with an unknown prerequisite fails with eextension": quirks("takes an unknown prerequisite"),
		"a trigger waits for its prerequisite":                         quirks("starts before a prerequisite ends"),
		"a modification that cannot be kept to is answered with 409":   quirks("takes an unknown prerequisite"),
	},
	"reject what waits on a lower priority, or is to be active too early": {
		"a trigger that waits on a lower priority is rejected": quirks("waits on a lower priority"),
		"a trigger that is to be active too early is rejected": quirks("lets a waiting trigger be active", "lets a lower priority be active"),
	},
	"a pending trigger whose window has ended fails with `ereject`": {
		"a trigger whose time window has ended fails": {{name: "runs after the window", warns: true}},
	},
	"409 for a modification that makes a cycle, inverts priorities or windows, or ends in the past": {
		"a modification that cannot be kept to is answered with 409": append(
			quirks("takes a cycle", "waits on a lower priority", "waits on a later window", "runs after the window"), wire("answers 400", swaps(409, 400)),
		),
	},
	"409 for a request to be active too early; otherwise it starts": {
		"a modification that cannot be kept to is answered with 409": quirks("lets a waiting trigger be active", "takes any modification"),
	},
}

// lapses are faults against a SHOULD, which the document has no rows for.
var lapses = caughtBy{
	"the 201 has the trigger's status":                                     {wire("answers with no body", on(`^POST`, says(`.+`, "")))},
	"a trigger has a validator, and 304 is the answer while that holds":    {wire("never says 304", on(readsTrigger, swaps(304, 200)))},
	"a collection has a validator, and 304 is the answer while that holds": {wire("never says 304", on(readsCollection, swaps(304, 200)))},
	"cache control headers say how often to poll":                          {wire("has no Cache-Control", withHeader("Cache-Control", ""))},
	"status=extended is answered with 200 or 501":                          {wire("refuses it", on(`status=extended`, answers(400)))},
	"an unknown member is no error":                                        {wire("refuses it", on(`tcdn-note`, answers(400)))},
	"an unknown member is kept in the status":                              {wire("drops it", hears(`tcdn-note`, "forgotten"))},
	"an unknown member is sent on":                                         quirks("drops unknown members"),
	"finished triggers are kept for at least 24 hours":                     quirks("expires triggers soon"),
	"the index tells the server's PID":                                     {wire("has no cdn-id", on(`^GET /triggers $`, says(`cdn-id`, `name`)))},
	"a PID that only begins like the server's is no loop":                  quirks("takes a longer PID for its own"),
	"a cancel is sent on":                                                  quirks("keeps a cancel to itself"),
	"a trigger is not rejected because a downstream is in cdn-path":        quirks("rejects what a downstream has seen"),
	"in a diamond, the second of two identical triggers is rejected":       quirks("joins a twin"),
	"depends is taken, or fails with eextension":                           {wire("refuses it with 400", on("depends", answers(400)))},
}

// liberties are what the standards allow a server. None may give a failure, and only one that warns may give a warning.
var liberties = append(quirks(
	"finishes at once", "says processed at once", "only invalidates", "has no filtered collections", "has no policies", "has weak ETags",
	"does not modify", "deletes slowly", "refuses to cancel what has finished", "finishes what is being cancelled",
	"shows its own PID in cdn-path", "reverses labels", "takes a trigger that it began",
), []fault{
	{name: "has no patterns", only: cdni.V2},
	{name: "expires triggers soon", warns: true},
	{name: "never finishes", warns: true},
	wire("does not cancel", on(cancels, answers(501))),
	{name: "does not delete", wire: on(`^DELETE`, answers(501)), only: cdni.V2},
	{name: "has only Last-Modified", wire: withHeader("ETag", ""), only: cdni.V2},
	wire("gives absolute links", says(`"/triggers/`, `"https://cdn.test/triggers/`)),
	wire("counts fractions of a second", says(`("[cem]time":\d+)`, "$1.25")),
	wire("has members of its own", says(`"etime"`, `"Vendor":null,"etime"`)),
	{name: "spells canceled as RFC 8007 does", wire: says(`"cancell`, `"cancel`), only: cdni.V1},
	wire("limits the rate", busy(429)),
	wire("is busy at times", busy(503)),
	wire("writes a whole number with a point", says(`86400`, `86400.0`)),
	{name: "gives each upstream a root of its own", wire: refusesOther(403), transit: true},
	wire("always limits the rate of cancels", on(cancels, answers(429))),
	{name: "says processed at once", transit: true},
	{name: "has no policies", transit: true},
	{name: "rewrites URLs", transit: true},
	{name: "fails early", transit: true, only: cdni.V1},
	{name: "replaces error codes", transit: true, only: cdni.V1, warns: true},
	{name: "keeps a cancel to itself", transit: true, warns: true},
	{name: "joins a twin", transit: true, warns: true},
}...)
