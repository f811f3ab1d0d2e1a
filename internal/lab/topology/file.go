// Package topology runs a lab file: it starts real tcdn nodes and caching end
// CDNs on loopback, sends the file's triggers, and checks what becomes of them.
package topology

import (
	"slices"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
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
	Triggers []Trigger `key:"triggers"`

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

	// Files are what the origin has at some URLs, such as playlists. Every other object exists too.
	Files []OriginFile `key:"files"`
	// Supports is for each link to it that has none of its own.
	Supports Supports `key:"supports"`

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

// OriginFile is an object with a text of its own.
type OriginFile struct {
	URL  string `key:"url,required"`
	Text string `key:"text,required"`
}

// Supports is config.Supports, in a form that can be written into a node's config.
type Supports struct {
	Actions     []string `key:"actions" json:"actions,omitzero"`
	Subjects    []string `key:"subjects" json:"subjects,omitzero"`
	Specs       []string `key:"specs" json:"specs,omitzero"`
	ObjectTypes []string `key:"object-types" json:"object-types,omitzero"`
	URLTypes    []string `key:"url-types" json:"url-types,omitzero"`
	Extensions  []string `key:"extensions" json:"extensions,omitzero"`
	Mixed       *bool    `key:"mixed" json:"mixed,omitzero"`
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
	// Name is that of the downstream in the sender's config. It is the other node's by default.
	Name    string       `key:"name"`
	Dialect cdni.Dialect `key:"dialect"`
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
	Supports     Supports       `key:"supports"`

	key string
	// as is the name of the upstream in the other node's config. It is the sender's, except for a second link to one node.
	as string
	// supportsKey is the place of Supports, which may be the other node's.
	supportsKey string
}

// Faults are the ways in which a node misbehaves. They start afresh with each trigger.
type Faults struct {
	endcdn.LinkFaults
	Takes       time.Duration `key:"takes"`
	Refuses     string        `key:"refuses"`
	IgnoresPath bool          `key:"ignores-cdn-path"`
	Processed   bool          `key:"reports-processed"`
	DropsPath   bool          `key:"drops-cdn-path"`
	DropsMark   bool          `key:"drops-mark"`
	Restarts    Restart       `key:"restarts"`
}

// Restart stops a tcdn node After it has taken a trigger, and starts it again on the same store once it has been Down.
type Restart struct {
	After time.Duration `key:"after,required" short:"yes"`
	Down  time.Duration `key:"down"`
}

// Trigger is one that an upstream sends, and what must come of it.
type Trigger struct {
	Name       string      `key:"name"`
	From       string      `key:"from"`
	Action     cdni.Action `key:"action"`
	URLs       []string    `key:"urls"`
	Patterns   []string    `key:"patterns"`
	Regexes    []string    `key:"regexes"`
	CCIDs      []string    `key:"ccids"`
	Metadata   []string    `key:"metadata"`
	Playlists  []Playlist  `key:"playlists"`
	Labels     []string    `key:"labels"`
	Extensions []Extension `key:"extensions"`
	// Priority, WaitsFor and Window are short for the execution policy and the time policy.
	Priority Priority `key:"priority"`
	WaitsFor []string `key:"waits-for"`
	Window   Window   `key:"window"`
	// Concurrent has it sent Delay after the one before was, and not once that has finished.
	Concurrent  bool          `key:"concurrent"`
	Delay       time.Duration `key:"delay"`
	Change      []Change      `key:"change"`
	Visits      []Visit       `key:"visits"`
	Path        []string      `key:"cdn-path"`
	CancelAfter time.Duration `key:"cancel-after"`
	Within      time.Duration `key:"within"`
	Expect      Expect        `key:"expect"`

	key string
}

// Priority is a number in text, since it may be below zero.
type Priority string

// Playlist is an object list. Its Type follows from its name if it is not given.
type Playlist struct {
	URL  string `key:"url,required" short:"yes"`
	Type string `key:"type"`
}

// Extension is one as it goes on the wire.
type Extension struct {
	Type      cdni.ExtensionType `key:"type,required"`
	JSON      string             `key:"json"`
	Mandatory *bool              `key:"mandatory-to-enforce"`
	Safe      *bool              `key:"safe-to-redistribute"`
	Marked    *bool              `key:"incomprehensible"`
}

// Window is when a trigger may run, counted from when it is sent. A zero leaves that side open.
type Window struct {
	Opens  time.Duration `key:"opens"`
	Closes time.Duration `key:"closes"`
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
	// Times is how often it is told, or zero for any number.
	Times int `key:"times"`
}

// NodeExpect is what must be so at one node. Its Caches overrule the general ones.
type NodeExpect struct {
	Node        string     `key:"node,required"`
	Triggers    *int       `key:"triggers"`
	MaxTriggers *int       `key:"max-triggers"`
	State       cdni.State `key:"state"`
	Path        []string   `key:"cdn-path"`
	Receives    []string   `key:"receives"`
	// Labels and Extensions are those that it receives, the latter by their types.
	Labels     []string `key:"labels"`
	Extensions []string `key:"extensions"`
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
func tokenOf(sender *Node) string { return Link{as: sender.Name}.token() }

func (l Link) token() string { return "from-" + l.as }

// linkNamed returns the zero Link if there is none.
func (n *Node) linkNamed(name string) Link {
	if i := slices.IndexFunc(n.To, func(l Link) bool { return l.Name == name }); i >= 0 {
		return n.To[i]
	}
	return Link{}
}
