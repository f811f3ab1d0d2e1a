package conformance

import (
	"io"
	"net/http"
	"regexp"
	"strings"
)

// exchange is a request to the test server, and then its answer.
type exchange struct {
	*http.Request
	server *server
	sent   string
	status int
	header http.Header
	body   string
}

// pass has the server answer.
func (x *exchange) pass() { x.server.answer(x) }

func (s *server) RoundTrip(r *http.Request) (*http.Response, error) {
	x := &exchange{Request: r.Clone(r.Context()), server: s, header: http.Header{}}
	if r.Body != nil {
		sent, err := io.ReadAll(r.Body)
		if err != nil {
			return nil, err
		}
		x.sent = string(sent)
	}
	asSent := *x
	s.seen = append(s.seen, &asSent)
	if s.wire != nil {
		s.wire(x)
	} else {
		x.pass()
	}
	return &http.Response{StatusCode: x.status, Header: x.header, Body: io.NopCloser(strings.NewReader(x.body)), Request: r}, nil
}

// flaw answers an exchange in the server's place, and may change what the server hears or says.
type flaw func(*exchange)

// after changes the correct answer.
func after(change func(*exchange)) flaw {
	return func(x *exchange) {
		x.pass()
		change(x)
	}
}

// says replaces a pattern in every answer.
func says(pattern, with string) flaw {
	re := regexp.MustCompile(pattern)
	return after(func(x *exchange) { x.body = re.ReplaceAllString(x.body, with) })
}

// hears replaces a pattern in every request, and so overlooks what is wrong with it.
func hears(pattern, with string) flaw {
	re := regexp.MustCompile(pattern)
	return func(x *exchange) {
		x.sent = re.ReplaceAllString(x.sent, with)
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
	re := regexp.MustCompile(pattern)
	return func(x *exchange) {
		if re.MatchString(x.Method + " " + x.URL.RequestURI() + " " + x.sent) {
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

// notModifiedFor answers 304 to every request that has a header.
func notModifiedFor(header string) flaw {
	return after(func(x *exchange) {
		if x.Header.Get(header) != "" {
			x.status, x.body = http.StatusNotModified, ""
		}
	})
}

var ownURL = regexp.MustCompile(`https://w\.test[^"*]*`)

// takes carries out a plain trigger in place of what it was sent.
func takes(x *exchange) {
	s := &session{Options: Options{PID: "AS64496:1"}, words: x.server.words, v2: x.server.v2, action: "purge"}
	s.Server = x.server.client("https")
	x.sent = string(encode(s.command(s.ofURL(ownURL.FindString(x.sent)))))
	x.pass()
}

// admits takes a caller with some credentials, or none, for the upstream that is running the checks.
func admits(authorization string) flaw {
	return func(x *exchange) {
		if x.Header.Get("Authorization") == authorization {
			x.Header.Set("Authorization", "Bearer own")
		}
		x.pass()
	}
}

// refusesOther gives the other upstream the same answer to everything.
func refusesOther(status int) flaw {
	return func(x *exchange) {
		if x.Header.Get("Authorization") == "Bearer other" {
			x.status = status
		} else {
			x.pass()
		}
	}
}

// busy turns every seventh request away with a status.
func busy(status int) flaw {
	return func(x *exchange) {
		if len(x.server.seen)%7 == 0 {
			x.status = status
			x.header.Set("Retry-After", "1")
		} else {
			x.pass()
		}
	}
}

// cancels matches a request to cancel, in either edition.
const cancels = `{"cancel":\[[^]]*\],"cdn-path":\[[^]]*\]}|"state":"cancelled"`
