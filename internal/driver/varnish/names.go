package varnish

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/fleet"
)

// maxTarget is where the VCL cuts the URL in a name.
const maxTarget = 1024

func nameOf(host, target string) string { return host + target[:min(len(target), maxTarget)] }

func split(name string) (host, target string) {
	i := strings.IndexByte(name+"/", '/')
	return name[:i], name[i:]
}

func pathOf(name string) string {
	_, target := split(name)
	path, _, _ := strings.Cut(target, "?")
	return path
}

// maxRestarts is Varnish's own default.
const maxRestarts = 4

// lastLookup follows a request past the lookups that come before its own, as for the viewer's group. Such a lookup
// is known by having the same path for any URL. said is what the first has told, and skip is for further looks at the last.
func lastLookup(ctx context.Context, n *fleet.Node, v driver.View, said reply) (last reply, skip int, _ error) {
	for range maxRestarts {
		path := pathOf(said.value("name"))
		if path == pathOf(nameOf(v.Host, v.Target)) {
			break
		}
		other, err := ask(ctx, n, lookRequest(ctx, n, "look", driver.View{Host: v.Host, Target: "/" + probeName + "-2"}, skip))
		if err != nil || pathOf(other.value("name")) != path {
			return said, skip, unlessAnswered(err)
		}
		restarts, _ := strconv.Atoi(said.value("restarts"))
		next, err := ask(ctx, n, lookRequest(ctx, n, "look", v, restarts+1))
		if err != nil { // With no further lookup, it has been served as a viewer's request is.
			return said, skip, unlessAnswered(err)
		}
		said, skip = next, restarts+1
	}
	return said, skip, nil
}

// unlessAnswered drops the error for an answer that is not the VCL's.
func unlessAnswered(err error) error {
	if fleet.IsAnswer(err) {
		return nil
	}
	return err
}

const errRenamed = fleet.Unconfirmed("a Varnish gives several sites one host before tcdn.vcl has seen them, so a purge may miss copies; its operator must include it before that code")

// otherNames returns those under which the operator's code stores what a URL asks for. said is what its first lookup has told.
//
// An object also has a name with the host that its first viewer asked for. Another host's name is used only if it leads to
// the same hash, as an alias's does. Otherwise the key has more in it, which tells the sites of one backend apart.
func otherNames(ctx context.Context, n *fleet.Node, v driver.View, said reply) (names []string, err error) {
	said, skip, err := lastLookup(ctx, n, v, said)
	if err != nil {
		return nil, err
	}
	host, target := split(said.value("name"))
	// Viewers whom the code moves elsewhere have the path that was asked for, with the query as it was tidied.
	names = slices.Compact([]string{v.Host + target, v.Host + pathOf(nameOf(v.Host, v.Target)) + strings.TrimPrefix(target, pathOf(host+target))})
	if host == v.Host {
		return names, nil
	}
	for _, asked := range []string{v.Target, target} {
		alias, err := ask(ctx, n, lookRequest(ctx, n, "look", driver.View{Host: host, Target: asked}, skip))
		if unlessAnswered(err) != nil {
			return nil, err
		}
		if alias.value("hash") != "" && alias.value("hash") == said.value("hash") {
			return append(names, host+target), nil
		}
	}
	if said.value("from") != v.Host {
		return names, errRenamed
	}
	return names, nil
}

const errTurnedAway = fleet.Unconfirmed("a Varnish turns tcdn's requests away before their lookup, as for a password or HTTPS, so tcdn cannot learn what its code makes of a URL; " +
	"its operator must let a request with Tcdn-Do past that check")

// turnedAway is for a look that the operator's code has answered before any lookup. If it does so for a
// neighbour too, the answer is not about this URL, and viewers may get further than tcdn does.
func turnedAway(ctx context.Context, n *fleet.Node, v driver.View) error {
	path := pathOf(v.Host + v.Target)
	said, err := ask(ctx, n, lookRequest(ctx, n, "look", driver.View{Host: v.Host, Target: path[:strings.LastIndex(path, "/")+1] + probeName}, 0))
	if err == nil && said.value("hash") == "" {
		return errTurnedAway
	}
	return err
}
