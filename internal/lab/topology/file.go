// Package topology runs a lab file: it starts real tcdn nodes and caching end
// CDNs on loopback, sends the file's triggers, and checks what becomes of them.
package topology

import (
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
)

// The kinds of node.
const (
	upstream = "upstream"
	transit  = "tcdn"
	cache    = "cache"
	external = "external"
)

// File is a lab that has passed its checks. Its ranges are spelled out.
type File struct {
	About    string    `key:"about"`
	Nodes    []Node    `key:"nodes,required"`
	Triggers []Trigger `key:"triggers,required"`

	name   string
	byName map[string]*Node
}

// Node is a CDN.
type Node struct {
	Name    string       `key:"name,required"`
	Kind    string       `key:"kind"`
	PID     cdni.PID     `key:"pid"`
	Dialect cdni.Dialect `key:"dialect"`
	To      []Link       `key:"to"`
	Faults  Faults       `key:"faults"`
	Listen  string       `key:"listen"`

	// Metadata starts with the HostIndex, and Advertises is a document of capabilities.
	Metadata   []Document `key:"metadata"`
	Advertises string     `key:"advertises"`

	// Signs has every tcdn and cache of the lab enforce URI signing.
	Signs bool `key:"signs"`

	MaxHops  int    `key:"max-hops"`
	Diamond  string `key:"diamond"`
	MaskPIDs bool   `key:"mask-pids"`

	URL       string        `key:"url"`
	Token     config.Secret `key:"token"`
	CA        string        `key:"ca"`
	SecuredBy string        `key:"secured-by"`

	// key is its place in the file.
	key string
}

// Document is one that a node serves.
type Document struct {
	Path string `key:"path,required"`
	JSON string `key:"json,required"`
}

// Change replaces one of a node's documents: that at Path, or else its advertisement.
type Change struct {
	Node string `key:"node,required"`
	Path string `key:"path"`
	JSON string `key:"json,required"`
}

// Link is the way from one node to another.
type Link struct {
	Node string `key:"node,required" short:"yes"`
	// Owns is what the other node, if it is a tcdn, lets this one act on.
	Owns []string `key:"owns"`

	Hosts        []string       `key:"hosts"`
	Rewrite      []config.Rule  `key:"rewrite"`
	After        []string       `key:"after"`
	RegexOn      string         `key:"regex-on"`
	Merge        bool           `key:"merge"`
	ForwardLoops bool           `key:"forward-loops"`
	Timeout      time.Duration  `key:"timeout"`
	GiveUpAfter  time.Duration  `key:"give-up-after"`
	Breaker      config.Breaker `key:"breaker"`

	key string
}

// Faults are the ways in which a node misbehaves. They start afresh with each trigger.
type Faults struct {
	Slow        time.Duration `key:"slow"`
	Takes       time.Duration `key:"takes"`
	Flapping    Flapping      `key:"flapping"`
	Status      int           `key:"status"`
	Times       int           `key:"times"`
	LoseAnswers int           `key:"loses-answers"`
	Refuses     string        `key:"refuses"`
	IgnoresPath bool          `key:"ignores-cdn-path"`
	Processed   bool          `key:"reports-processed"`
}

// Flapping refuses connections for Down, takes them for Up, and so on.
type Flapping struct {
	Down time.Duration `key:"down,required"`
	Up   time.Duration `key:"up,required"`
}

// Trigger is one that an upstream sends, and what must come of it.
type Trigger struct {
	Name        string        `key:"name"`
	From        string        `key:"from"`
	Action      cdni.Action   `key:"action"`
	URLs        []string      `key:"urls"`
	Patterns    []string      `key:"patterns"`
	Regexes     []string      `key:"regexes"`
	CCIDs       []string      `key:"ccids"`
	Metadata    []string      `key:"metadata"`
	Change      []Change      `key:"change"`
	Visits      []Visit       `key:"visits"`
	Path        []string      `key:"cdn-path"`
	CancelAfter time.Duration `key:"cancel-after"`
	Within      time.Duration `key:"within"`
	Expect      Expect        `key:"expect"`
}

// Expect is what must be so in the end.
type Expect struct {
	State  cdni.State      `key:"state"`
	Errors []ExpectedError `key:"errors"`
	Caches
	Metadata []MetadataExpect `key:"metadata"`
	Logged   []string         `key:"logged"`
	At       []NodeExpect     `key:"at"`
}

// MetadataExpect is text that the GenericMetadata of a type for an object must hold in
// every cache: Was before the trigger's changes, and Is after the trigger.
type MetadataExpect struct {
	URL  string `key:"url,required"`
	Type string `key:"type,required"`
	Was  string `key:"was"`
	Is   string `key:"is,required"`
}

// Caches lists objects, by their upstream's URLs, by what must become of them.
type Caches struct {
	Gone   []string `key:"gone"`
	Stale  []string `key:"stale"`
	Cached []string `key:"cached"`
}

// ExpectedError is one that the upstream must be told of.
type ExpectedError struct {
	Code cdni.Code `key:"code,required" short:"yes"`
	At   string    `key:"at"`
}

// NodeExpect is what must be so at one node. Its Caches overrule the general ones.
type NodeExpect struct {
	Node     string     `key:"node,required"`
	Triggers *int       `key:"triggers"`
	State    cdni.State `key:"state"`
	Path     []string   `key:"cdn-path"`
	Receives []string   `key:"receives"`
	// Advertises and Lacks are lines of an advertisement.
	Advertises []string `key:"advertises"`
	Lacks      []string `key:"lacks"`
	Caches

	// nodes are those that Node stands for.
	nodes []string
}

// nameOf returns the node that has a PID, or else the PID.
func (f *File) nameOf(pid cdni.PID) string {
	for i := range f.Nodes {
		if f.Nodes[i].PID == pid {
			return f.Nodes[i].Name
		}
	}
	return string(pid)
}

// pidOf is the inverse of nameOf.
func (f *File) pidOf(name string) cdni.PID {
	if n := f.byName[name]; n != nil {
		return n.PID
	}
	return cdni.PID(name)
}

// senders returns the nodes that link to n, and those links.
func (f *File) senders(n *Node) (nodes []*Node, links []Link) {
	for i := range f.Nodes {
		for _, l := range f.Nodes[i].To {
			if l.Node == n.Name {
				nodes, links = append(nodes, &f.Nodes[i]), append(links, l)
			}
		}
	}
	return nodes, links
}

// tokenOf is what a node presents to the lab's own.
func tokenOf(sender *Node) string { return "from-" + sender.Name }
