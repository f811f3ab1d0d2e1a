package conformance

import (
	"cmp"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const (
	serverPID = "AS64500:0"
	rootPath  = "/triggers"
)

// server is a CI/T server that shares no code with tcdn's own. It follows the standard except for its quirk,
// which is a fault or a liberty. It has no goroutines: it catches up with the clock whenever it is asked anything.
type server struct {
	words
	dialect cdni.Dialect
	v2      bool
	quirk   string
	// wire, if it is set, stands between the server and its clients.
	wire        flaw
	downstreams []*endcdn.Edge

	triggers []*trigger
	// versions has every body that each path has had, the oldest first.
	versions map[string][]version
	seen     []*exchange
}

func (s *server) is(quirk string) bool { return s.quirk == quirk }

func either[T any](s *server, v1, v2 T) T {
	if s.v2 {
		return v2
	}
	return v1
}

// trigger is one that the server has created.
type trigger struct {
	link, owner, state string
	asked              object
	path               []string
	errors             []object
	created, changed   time.Time
	// leaving is set while a DELETE is being carried out.
	leaving, deleted bool
	// policy is read from asked when it is first needed.
	policy *policy
	// legs has its URL at each downstream, once it has been sent on.
	legs []string
}

func (t *trigger) become(state string) {
	if state != t.state {
		t.state, t.changed = state, time.Now()
	}
}

func (t *trigger) finished() bool   { return cdni.State(t.state).Finished() }
func (t *trigger) labels() []string { return as[[]string](t.asked["labels"]) }

func (s *server) find(link string) *trigger {
	for _, t := range s.triggers {
		if !t.deleted && strings.HasSuffix(link, t.link) {
			return t
		}
	}
	return nil
}

// answer serves a request.
func (s *server) answer(x *exchange) {
	for _, t := range s.triggers {
		s.advance(t)
	}
	who := strings.TrimPrefix(x.Header.Get("Authorization"), "Bearer ")
	t := s.find(x.URL.Path)
	switch reading := x.Method == http.MethodGet || x.Method == http.MethodHead; {
	case who == "":
		x.status = http.StatusUnauthorized
	case x.URL.Path == rootPath && x.Method == http.MethodPost:
		s.command(x, who)
	case reading && (x.URL.Path == rootPath || strings.HasPrefix(x.URL.Path, rootPath+"/by/")):
		s.showCollection(x, who)
	case t == nil || t.owner != who:
		x.status = http.StatusNotFound
	case reading:
		s.show(x, http.StatusOK, t)
	case x.Method == http.MethodDelete:
		s.remove(x, t)
	case x.Method == http.MethodPost && s.v2:
		s.modify(x, t)
	default:
		x.status = http.StatusMethodNotAllowed
	}
}

func (s *server) command(x *exchange, who string) {
	command := as[object](jsontext.Value(x.sent))
	asked, path := either(s, as[object](command[s.trigger]), command), as[[]string](command["cdn-path"])
	switch cancels := !s.v2 && command["cancel"] != nil; {
	case !s.v2 && (len(path) == 0 || cancels == (asked != nil)):
		x.status = http.StatusBadRequest
	case cancels:
		s.cancelCommand(x, who, as[[]string](command["cancel"]), path)
	case !s.wellFormed(asked):
		x.status = http.StatusBadRequest
	case s.foreign(x.sent):
		x.status = http.StatusForbidden
	default:
		t := s.create(who, asked, path)
		x.header.Set("Location", t.link)
		s.show(x, http.StatusCreated, t)
	}
}

var labelForm = regexp.MustCompile(`^[[:alnum:]][\w.-]{0,62}=[[:alnum:]][\w.-]{0,62}$`)

func (s *server) wellFormed(asked object) bool {
	if asked[either(s, "type", "action")] == nil {
		return false
	}
	if !s.v2 {
		return len(as[[]string](asked["content.urls"]))+len(as[[]object](asked["content.patterns"]))+len(as[[]object](asked["content.regexs"])) > 0
	}
	specs := as[[]object](asked["specs"])
	badSpec := func(spec object) bool {
		urls := as[object](spec[s.stem+"spec-value"])["urls"]
		return spec["trigger-subject"] == nil || urls != nil && urls.Kind() != '['
	}
	badLabel := func(label string) bool { return !labelForm.MatchString(label) }
	return len(specs) > 0 && !slices.ContainsFunc(specs, badSpec) && !slices.ContainsFunc(as[[]string](asked["labels"]), badLabel)
}

func (s *server) foreign(sent string) bool {
	if s.is("asks only who owns the first URL") && strings.Contains(sent, "//w.test/") {
		return false
	}
	return strings.Contains(sent, "//theirs.test/") && !s.is("acts on any host")
}

func (s *server) looped(path []string) bool {
	switch {
	case s.is("has no loop check"):
		return false
	case s.is("overlooks the last PID") && len(path) > 0:
		path = path[:len(path)-1]
	case (s.is("overlooks the first PID") || s.is("takes a trigger that it began") && s.v2) && len(path) > 0:
		path = path[1:]
	case s.is("looks only at the last PID"):
		path = path[max(len(path)-1, 0):]
	case s.is("looks only at the first three PIDs"):
		path = path[:min(len(path), 3)]
	case s.is("takes a longer PID for its own"):
		return strings.Contains(strings.Join(path, " "), serverPID)
	}
	return slices.Contains(path, serverPID)
}

func (s *server) create(who string, asked object, path []string) *trigger {
	t := &trigger{link: rootPath + "/" + strconv.Itoa(len(s.triggers)), owner: who, state: "pending", asked: asked, path: path, created: time.Now(), changed: time.Now()}
	if i := slices.IndexFunc(s.triggers, func(old *trigger) bool { return old.deleted }); i >= 0 && s.is("uses a deleted trigger's URI again") {
		t.link = s.triggers[i].link
	}
	code := cmp.Or(s.refusal(t), s.policyRefusal(t, as[string](asked["state"]) == "active"))
	s.triggers = append(s.triggers, t)
	switch {
	case code != "":
		s.fail(t, code)
		if s.is("sends on what it has refused") {
			s.send(t)
		}
	case s.is("finishes at once") && !s.waits(t):
		t.become("complete")
	case s.is("says processed at once") && !s.waits(t):
		s.send(t)
		t.become("processed")
	case as[string](asked["state"]) == "active" && !s.waits(t):
		t.become("active")
		s.send(t)
	}
	return t
}

// refusal returns the error code that a new trigger fails with, if any.
func (s *server) refusal(t *trigger) string {
	action := as[string](t.asked[either(s, "type", "action")])
	twin := func(other *trigger) bool {
		name := either(s, "content.urls", "specs")
		return other.owner != t.owner && same(other.asked[name], t.asked[name])
	}
	switch {
	case s.looped(t.path), s.is("rejects what a downstream has seen") && slices.Contains(t.path, "AS64502:0"):
		return "ereject"
	case slices.ContainsFunc(s.triggers, twin) && either(s, s.is("rejects a twin"), !s.is("joins a twin")):
		return "ereject"
	case !slices.Contains([]string{"purge", "invalidate", "preposition"}, action), action == "purge" && s.is("only invalidates"):
		return "eunsupported"
	case action == "preposition" && strings.Contains(string(encode(t.asked)), `"pattern"`):
		return either(s, "ereject", "espec")
	}
	for _, spec := range as[[]object](t.asked["specs"]) {
		if as[string](spec["trigger-subject"]) != "content" {
			return "esubject"
		}
		if kind := as[string](spec[s.stem+"spec-type"]); kind != "urls" && (kind != "uri-pattern-match" || s.is("has no patterns")) {
			return "espec"
		}
	}
	return ""
}

func (s *server) fail(t *trigger, code string) {
	e := object{"error": encode(code), "description": encode("it cannot be done")}
	for _, name := range []string{"specs", "content.urls", "content.patterns", "content.regexs"} {
		if t.asked[name] != nil {
			e[name] = t.asked[name]
		}
	}
	if code == "eextension" {
		e["extensions"] = t.asked["extensions"]
	}
	if s.cdn != "" {
		e[s.cdn] = encode(serverPID)
	}
	t.errors = append(t.errors, e)
	t.become("failed")
}

// keeps is how long it keeps a finished trigger.
func (s *server) keeps() time.Duration {
	if strings.HasPrefix(s.quirk, "expires triggers soon") {
		return 10 * time.Second
	}
	return 24 * time.Hour
}

// advance moves a trigger on by the time that has passed.
func (s *server) advance(t *trigger) {
	switch age := time.Since(t.changed); {
	case t.deleted:
	case t.leaving:
		t.deleted = age > time.Second && !s.is("never ends a DELETE")
	case t.finished() && age > s.keeps():
		t.deleted = true
	case t.state == "pending" && age >= 100*time.Millisecond && !s.waits(t):
		t.become("active")
		s.send(t)
	case t.finished() && t.state != "processed" && s.is("goes from "+t.state+" to active") && age > time.Second:
		t.become("active")
	case t.state == "cancelled" && s.is("goes from cancelled to complete") && age > time.Second,
		t.state == "failed" && s.is("goes from failed to complete") && age > time.Second,
		t.state == "processed" && s.is("goes from processed to complete") && age > time.Second:
		t.become("complete")
	case t.state == "active" && s.is("goes from active to pending") && time.Since(t.created) < time.Second && age > 100*time.Millisecond,
		t.state == "cancelling" && s.is("goes from cancelling to active") && age > 0:
		t.become(map[string]string{"active": "pending", "cancelling": "active"}[t.state])
	case t.finished(), t.state == "pending":
	case t.legs != nil:
		s.fold(t)
	case t.state == "active" && age >= 3*time.Second && !s.is("never finishes"):
		if t.become("complete"); s.is("goes from processed to complete") {
			t.state = "processed"
		}
	case t.state == "cancelling" && age >= 300*time.Millisecond && !s.is("never ends a cancel"):
		if t.become("cancelled"); s.is("finishes what is being cancelled") {
			t.state = "complete"
		}
	}
}

func (s *server) cancel(t *trigger) {
	switch {
	case s.is("ignores a cancel"):
	case !t.finished(), s.is("cancels what is " + t.state), t.state == "processed" && s.is("says processed at once"):
		t.become("cancelling")
	}
	if s.is("forgets labels at a cancel") {
		t.asked = object(draft(t.asked).withJSON("labels", nil))
	}
}

func (s *server) cancelCommand(x *exchange, who string, links, path []string) {
	if s.looped(path) && !s.is("takes a cancel that has looped") {
		x.status = http.StatusBadRequest
		return
	}
	for _, link := range links {
		t := s.find(link)
		if t == nil || t.owner != who {
			x.status = http.StatusNotFound
			return
		}
		if t.finished() && s.is("refuses to cancel what has finished") {
			x.status = http.StatusConflict
			return
		}
		s.cancel(t)
	}
	x.status = http.StatusAccepted
}

func (s *server) modify(x *exchange, t *trigger) {
	change := as[object](jsontext.Value(x.sent))
	state, changed := as[string](change["state"]), *t
	changed.asked, changed.policy = maps.Clone(t.asked), nil
	maps.Copy(changed.asked, change)
	switch {
	case state == "cancelled" && t.finished() && s.is("refuses to cancel what has finished"):
		x.status = http.StatusConflict
	case state == "cancelled":
		s.cancel(t)
		s.show(x, http.StatusAccepted, t)
	case s.is("does not modify"):
		x.status = http.StatusNotImplemented
	case t.state != "pending" && s.is("modifies what it refuses to"):
		t.asked, x.status = changed.asked, http.StatusConflict
	case t.state != "pending" || s.policyRefusal(&changed, state == "active") != "" && !s.is("takes any modification"):
		x.status = http.StatusConflict
	default:
		if !s.is("forgets a modification") {
			t.asked, t.policy = changed.asked, nil
		}
		s.show(x, http.StatusOK, &changed)
	}
}

func (s *server) remove(x *exchange, t *trigger) {
	switch {
	case s.is("deletes slowly"), s.is("never ends a DELETE"), s.is("keeps its state during a DELETE"):
		if t.leaving, t.changed, x.status = true, time.Now(), http.StatusAccepted; s.v2 && !s.is("keeps its state during a DELETE") {
			t.state = "cancelling"
		}
	case s.is("deletes only what has finished") && !t.finished():
		x.status = http.StatusNoContent
	default:
		t.deleted, x.status = true, http.StatusNoContent
	}
	if s.is("deletes its oldest trigger too") {
		s.triggers[0].deleted = true
	}
}
