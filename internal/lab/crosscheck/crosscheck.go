// Package crosscheck checks the configs of several tcdn nodes against one another. It links each
// downstream to the node that has its address, and then follows every upstream's content along the links.
//
// It makes no request, and no message has a credential in it. Each error about content or hops comes with a path
// that a trigger can take. The work grows with the links and with the content that the files name, and never with
// the number of paths.
package crosscheck

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/rewrite"
)

// Network is the nodes of some config files, and what has been found about them together.
type Network struct {
	Nodes []*Node
	// Entrances are where triggers come in.
	Entrances []*Entrance
	// Problems are the errors and warnings. Notes are the lines that only inform.
	Problems []yamlfile.Problem
	Notes    []string
	// Miswired is set if a PID, a credential or an address is wrong. Content is then not followed.
	Miswired bool
	// Doubtful is set if a downstream has a node's PID and is not linked to it, so that a lab has a mock in that node's place.
	Doubtful bool

	// reported has a key for each problem, so that one which is met on many paths is told once.
	reported map[string]bool
}

// Node is one tcdn.
type Node struct {
	*config.Config
	// Name is made from the path of its file.
	Name string
	// Links has one for each downstream, in order.
	Links []*Link

	source *yamlfile.File
	// byToken has the index of each token's upstream.
	byToken map[config.Secret]int
	// number is its place among the nodes.
	number int
	// replicas has its own config, and that of each other process on its database.
	replicas []*config.Config
	// below has the nodes that its links lead to in any number of steps, each with the node before it on a shortest way.
	below map[*Node]*Node
}

// Link is a downstream of a node.
type Link struct {
	*config.Downstream
	// To is nil if the downstream is none of the nodes.
	From, To *Node
	// As is the index of the upstream that To takes From for.
	As int

	key string
	// names gives the name that a URL has at the downstream.
	names *rewrite.Map
	// tiered is set if it comes after another downstream, or another after it. What it carries then has a mark of its own.
	tiered bool
}

// Entrance is an upstream whose content is followed.
type Entrance struct {
	*config.Upstream
	At *Node
	// Sender is the node that has its PID, if any has.
	Sender *Node
	// Samples has a URL for each part of its content that goes its own way.
	Samples []string

	// index is its place among the node's upstreams.
	index int
}

// Load reads the files, and returns the problems that each has by itself. The Network is nil if any of those is an error.
func Load(paths []string) (*Network, []yamlfile.Problem) {
	n := &Network{reported: map[string]bool{}}
	nodes, problems := loadEach(paths)
	if slices.ContainsFunc(problems, isError) {
		return nil, problems
	}
	for _, node := range nodes {
		n.add(node)
	}
	n.link()
	n.findLoops()
	n.findEntrances()
	n.Miswired = n.Failed()
	if !n.Miswired {
		n.followContent()
	}
	n.listUnlinked()
	return n, problems
}

// loadEach reads the files side by side, since their own checks take most of the time.
func loadEach(paths []string) ([]*Node, []yamlfile.Problem) {
	nodes, problems := make([]*Node, len(paths)), make([][]yamlfile.Problem, len(paths))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, path := range paths {
		if slices.ContainsFunc(paths[:i], func(earlier string) bool { return sameFile(earlier, path) }) {
			problems[i] = []yamlfile.Problem{{File: path, Message: "is named twice"}}
			continue
		}
		group.Go(func() error {
			c, source, own := kinds.LoadWithSource(path)
			nodes[i], problems[i] = &Node{Config: c, Name: nameOf(path, paths), source: source, replicas: []*config.Config{c}}, abridged(path, own)
			return nil
		})
	}
	_ = group.Wait() // None of them fails.
	return nodes, slices.Concat(problems...)
}

// abridged leaves out all but the first few warnings of a file, so that they do not bury what is found between the files.
func abridged(path string, problems []yamlfile.Problem) []yamlfile.Problem {
	const most = 5
	if len(problems) <= most+1 || slices.ContainsFunc(problems, isError) {
		return problems
	}
	rest := fmt.Sprintf("it has %d more warnings, which tcdn check lists for this file alone", len(problems)-most)
	return append(problems[:most:most], yamlfile.Problem{File: path, Message: rest, Warning: true})
}

func sameFile(a, b string) bool {
	first, errFirst := os.Stat(a)
	second, errSecond := os.Stat(b)
	return errFirst == nil && errSecond == nil && os.SameFile(first, second)
}

// nameOf returns a file's name without its ending. Where that does not tell it from the others, it returns more of the path.
func nameOf(path string, all []string) string {
	stem := func(p string) string { return strings.TrimSuffix(filepath.Base(p), filepath.Ext(p)) }
	folder := func(p string) string { return filepath.Base(filepath.Dir(p)) }
	for _, name := range []func(string) string{stem, folder} {
		if !slices.ContainsFunc(all, func(other string) bool { return other != path && name(other) == name(path) }) {
			return name(path)
		}
	}
	return path
}

// add takes a config with the PID and the database of an earlier one for a replica of that node.
func (n *Network) add(node *Node) {
	switch twin := n.withPID(node.PID); {
	case twin == nil:
	case node.Store.Postgres != "" && node.Store.Postgres == twin.Store.Postgres:
		twin.replicas = append(twin.replicas, node.Config)
		n.note("replica: %s has the PID and the database of %s, so only its addresses are used", node.File, twin.File)
		return
	default:
		n.fail(node, "pid", "%s is also the PID at %s, so each node would take the other's triggers for a loop; only replicas on one store.postgres share a PID",
			node.PID, twin.source.Where("pid"))
	}
	node.byToken = map[config.Secret]int{}
	for i, u := range node.Upstreams {
		for _, token := range u.Tokens {
			node.byToken[token] = i
		}
	}
	node.number, n.Nodes = len(n.Nodes), append(n.Nodes, node)
}

// samePID ignores case, as the check for loops does.
func samePID(a, b cdni.PID) bool { return strings.EqualFold(string(a), string(b)) }

func (n *Network) withPID(pid cdni.PID) *Node {
	if i := slices.IndexFunc(n.Nodes, func(node *Node) bool { return samePID(node.PID, pid) }); i >= 0 {
		return n.Nodes[i]
	}
	return nil
}

func upstreamKey(i int) string { return yamlfile.Element("upstreams", i) }

func isError(p yamlfile.Problem) bool { return !p.Warning }

// Failed reports whether any of the Problems is an error.
func (n *Network) Failed() bool { return slices.ContainsFunc(n.Problems, isError) }

func (n *Network) fail(at *Node, key, format string, args ...any) {
	n.Problems = append(n.Problems, at.source.Problem(key, fmt.Sprintf(format, args...), false))
}

func (n *Network) warn(at *Node, key, format string, args ...any) {
	n.Problems = append(n.Problems, at.source.Problem(key, fmt.Sprintf(format, args...), true))
}

func (n *Network) note(format string, args ...any) {
	n.Notes = append(n.Notes, fmt.Sprintf(format, args...))
}

// isNew reports whether this is the first call for a subject at a node.
func (n *Network) isNew(at *Node, subject string) bool {
	key := at.File + " " + subject
	seen := n.reported[key]
	n.reported[key] = true
	return !seen
}

// Summary is the verdict in one line, with how much it rests on.
func (n *Network) Summary() string {
	linked, unlinked, errors := 0, 0, 0
	for _, node := range n.Nodes {
		for _, l := range node.Links {
			if l.To == nil {
				unlinked++
			} else {
				linked++
			}
		}
	}
	for _, p := range n.Problems {
		if isError(p) {
			errors++
		}
	}
	verdict := "ok"
	if errors > 0 {
		verdict = text.Count(errors, "error")
	}
	summary := fmt.Sprintf("%s: %s (links checked: %d, downstreams not linked: %d)", text.Count(len(n.Nodes), "node"), verdict, linked, unlinked)
	if n.Miswired {
		summary += "; content, diamonds and hops are checked once those are mended"
	}
	return summary
}
