package rewrite

import (
	"slices"
	"strings"
)

// hostChars are those of a canonical host and port.
const hostChars = "abcdefghijklmnopqrstuvwxyz0123456789.-_:[]"

// nextInHost calls visit for each character that s can read in a host.
func (s search) nextInHost(visit func(c string, next search) bool) bool {
	firsts := s.firsts()
	for i := range len(hostChars) {
		c := hostChars[i : i+1]
		if (firsts.has(c[0]) || firsts.has(strings.ToUpper(c)[0])) && (*s.work < 0 || !visit(c, s.afterFold(c))) {
			return false
		}
	}
	return true
}

// sameOnEveryHost returns the remainder after p, if it does not depend on
// which of p's hosts is meant.
func (w walk) sameOnEveryHost(p Prefix) (rest search, same bool) {
	if w.onPath || !p.ManyHosts() {
		return w.after(p), true
	}
	// The empty search stands for the hosts that the regex does not even start on.
	var states []search
	seen := map[string]bool{}
	add := func(s search) {
		if key := s.key(); !seen[key] {
			seen[key], states = true, append(states, s)
		}
	}
	expand := func(s search) bool {
		n := 0
		done := s.nextInHost(func(_ string, next search) bool {
			n++
			add(next)
			return true
		})
		if n < len(hostChars) {
			add(search{work: s.work})
		}
		return done
	}
	same = expand(w.start)
	for i := 0; same && i < len(states); i++ {
		there := states[i].afterFold(p.host[1:]).after(p.path)
		if i == 0 {
			rest = there
		}
		same = there.key() == rest.key() && expand(states[i])
	}
	return rest, same
}

// hosts lists those that the regex can match, if they are few.
func (w walk) hosts() (hosts []string, few bool) {
	budget := 512
	var visit func(host string, s search) bool
	visit = func(host string, s search) bool {
		if !s.after("/").empty() && validHost(host) {
			hosts = append(hosts, host)
		}
		budget--
		return budget > 0 && s.nextInHost(func(c string, next search) bool { return visit(host+c, next) })
	}
	few = visit("", w.start)
	return hosts, few
}

// staysIn reports whether all that the regex matches is in scope. It walks the
// regex and the scope's hosts together.
func (w walk) staysIn(scope Scope) bool {
	if slices.Contains(scope, everything) {
		return true
	}
	type state struct {
		// host is all that has been read, while that may become a host in scope.
		// After that it is "*" and as much of the end as may become a suffix.
		host string
		rest search
	}
	mayBecome := func(host string) bool {
		return slices.ContainsFunc(scope, func(p Prefix) bool { return strings.HasPrefix(p.host, host) })
	}
	states, seen := []state{{"", w.start}}, map[string]bool{}
	for i := 0; i < len(states); i++ {
		s := states[i]
		var paths []string
		for _, p := range scope {
			if p.hasHost(s.host) {
				paths = append(paths, p.path[1:])
			}
		}
		if avoids(s.rest.after("/"), paths) {
			return false
		}
		done := s.rest.nextInHost(func(c string, next search) bool {
			host := s.host + c
			for tail := strings.TrimPrefix(host, "*"); host != "*" && !mayBecome(host); tail = tail[min(1, len(tail)):] {
				host = "*" + tail
			}
			if key := host + "\n" + next.key(); !seen[key] {
				seen[key], states = true, append(states, state{host, next})
			}
			return true
		})
		if !done {
			return false
		}
	}
	return true
}
