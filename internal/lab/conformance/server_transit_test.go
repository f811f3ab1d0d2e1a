package conformance

import (
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// ask makes a request of a downstream.
func (s *server) ask(e *endcdn.Edge, method, path, body string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body))
	if r.Header.Set("Content-Type", s.dialect.MediaTypes().Command); s.is("sends plain JSON") {
		r.Header.Set("Content-Type", "application/json")
	}
	e.ServeHTTP(w, r)
	return w
}

// onward is the request that sends a trigger on.
func (s *server) onward(t *trigger) string {
	asked, path := maps.Clone(t.asked), append(slices.Clip(t.path), serverPID)
	var extensions []object
	for _, x := range as[[]object](asked["extensions"]) {
		if !s.understands(x) && !flagOf(x, "safe-to-redistribute", true) && !s.is("does not mark what is unsafe") {
			x["incomprehensible"] = encode(true)
		}
		if flag, ok := strings.CutPrefix(s.quirk, "drops the flag "); ok {
			delete(x, flag)
		}
		if s.is("clears incomprehensible") && flagOf(x, "safe-to-redistribute", true) {
			delete(x, "incomprehensible")
		}
		extensions = append(extensions, x)
	}
	if delete(asked, "extensions"); extensions != nil && !s.is("drops extensions") {
		asked["extensions"] = encode(extensions)
	}
	switch {
	case s.is("does not append its PID"):
		path = t.path
	case s.is("starts cdn-path again"):
		path = []string{serverPID}
	case s.is("prepends its PID"):
		path = append([]string{serverPID}, t.path...)
	case s.is("drops unknown members"):
		delete(asked, "tcdn-note")
	}
	command := either(s, object{s.trigger: encode(asked)}, asked)
	command["cdn-path"] = encode(path)
	body := string(encode(command))
	switch {
	case s.is("sends another URL too"):
		return strings.Replace(body, `"https://`, `"https://w.test/live","https://`, 1)
	case s.is("sends only the first URL"):
		return regexp.MustCompile(`,"https://[^"]*"`).ReplaceAllString(body, "")
	case s.is("sends a purge as an invalidation"):
		return strings.Replace(body, `"purge"`, `"invalidate"`, 1)
	case s.is("rewrites URLs"), s.is("quotes rewritten URLs"):
		return strings.ReplaceAll(body, "//w.test/", "//inner.test/w/")
	}
	return body
}

// skippedLeg is the leg for a downstream that is not to be sent a trigger.
const skippedLeg = "skipped"

// send gives a trigger to each downstream that has not taken it yet.
func (s *server) send(t *trigger) {
	for i, e := range s.downstreams {
		if len(t.legs) == i {
			t.legs = append(t.legs, "")
		}
		switch {
		case t.legs[i] != "":
		case i > 0 && s.is("sends to the first downstream only"), !s.v2 && slices.Contains(t.path, string(e.PID)) && !s.is("sends to a downstream in the path"):
			t.legs[i] = skippedLeg
		default:
			if t.legs[i] = s.ask(e, http.MethodPost, endcdn.Root, s.onward(t)).Header().Get("Location"); t.legs[i] == "" && s.is("forgets a downstream that is down") {
				t.legs[i] = skippedLeg
			}
		}
	}
}

func (s *server) cancelLeg(e *endcdn.Edge, leg string) {
	path := []string{serverPID}
	if s.is("cancels without its PID") {
		path = []string{"AS64496:1"}
	}
	s.ask(e, http.MethodPost, either(s, endcdn.Root, leg), either(s, string(encode(object{"cancel": encode([]string{leg}), "cdn-path": encode(path)})), `{"state":"cancelled"}`))
}

// poll returns the states that a trigger has at the downstreams, and its error codes there.
func (s *server) poll(t *trigger) (states map[string]bool, codes []string) {
	states = map[string]bool{}
	for i, e := range s.downstreams {
		leg := t.legs[i]
		if leg == skippedLeg || s.is("follows only the first downstream") && i > 0 || s.is("follows only the last downstream") && i == 0 {
			continue
		}
		if s.is("guesses a downstream's URLs") {
			leg += "/status"
		}
		if t.state == "cancelling" && leg != "" && !s.is("keeps a cancel to itself") {
			s.cancelLeg(e, leg)
		}
		var status object
		if leg != "" {
			status = as[object](s.ask(e, http.MethodGet, leg, "").Body.Bytes())
		}
		states[as[string](status[either(s, "status", "state")])] = true
		for _, failure := range as[[]object](status[s.errorList]) {
			codes = append(codes, as[string](failure["error"]))
			if strings.Contains(codes[len(codes)-1], "tcdn") && s.is("retries an unknown error") {
				t.legs[i], states["active"] = "", true
			}
		}
	}
	return states, codes
}

// fold gives a trigger the state that follows from those at the downstreams.
func (s *server) fold(t *trigger) {
	s.send(t)
	states, codes := s.poll(t)
	open := states[""] || states["pending"] && !s.is("takes pending for done") || states["active"] || states["cancelling"]
	switch {
	case time.Since(t.changed) < 200*time.Millisecond:
	case t.state == "cancelling" && (!open || s.is("says cancelled at once")):
		if !s.is("never ends a cancel") {
			t.become(map[bool]string{true: "complete", false: "cancelled"}[s.is("calls a cancelled trigger complete")])
		}
	case open && !s.is("does not wait for downstreams") && (!s.is("fails early") || !states["failed"]):
	case states["failed"] && !s.is("hides failures"):
		if s.is("replaces error codes") {
			codes = []string{"ecdn"}
		}
		for _, code := range codes {
			s.fail(t, code)
		}
		if s.is("quotes rewritten URLs") {
			t.errors = as[[]object]([]byte(strings.ReplaceAll(string(encode(t.errors)), "//w.test/", "//inner.test/w/")))
		}
	case states["processed"] && !s.is("calls processed complete"):
		t.become("processed")
	default:
		t.become("complete")
	}
}
