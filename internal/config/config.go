// Package config reads and checks tcdn's configuration file. It reports every
// problem at once, each with its line, and never shows a secret.
//
// Its invariants:
//
//   - A Config exists only if every check has passed. Its defaults are filled in, and it never changes afterwards.
//   - No upstream can reach another's content, at any downstream, unless the config says that they share it.
//   - Files, included files and stored customers go through the same checks. Those make no request.
//   - The checks take time in proportion to the config: peers are compared through indexes, and never in all pairs.
package config

import (
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/loopguard"
	"github.com/tcdn/tcdn/rewrite"
)

// Config is a file that has passed its checks, with defaults filled in. The
// fields without a key are worked out from the others.
type Config struct {
	PID               cdni.PID         `key:"pid,required"`
	Listen            string           `key:"listen"`
	PublicURL         string           `key:"public-url"`
	TLS               ServerTLS        `key:"tls"`
	SecuredBy         string           `key:"secured-by"`
	Admin             Admin            `key:"admin"`
	Purge             Purge            `key:"purge"`
	Redirect          Redirect         `key:"redirect"`
	Logs              Logs             `key:"logs"`
	Store             Store            `key:"store"`
	History           History          `key:"history"`
	Log               Log              `key:"log"`
	Tracing           Tracing          `key:"tracing"`
	Limits            Limits           `key:"limits"`
	Fetch             Fetch            `key:"fetch"`
	MaxHops           int              `key:"max-hops"`
	Diamond           loopguard.Policy `key:"diamond" oneof:"join relay reject"`
	MaskPIDs          bool             `key:"mask-pids"`
	StaleResourceTime time.Duration    `key:"stale-resource-time"`
	Advertise         bool             `key:"advertise"`
	Upstreams         []Upstream       `key:"upstreams,required"`
	Accounts          []Account        `key:"accounts"`
	Downstreams       []Downstream     `key:"downstreams,required"`
	Include           []string         `key:"include"`
	// AllowNoPeers is for a broker whose customers are all stored.
	AllowNoPeers bool `key:"allow-no-peers"`

	// File is the path that it was read from, and Files all that was read.
	File  string
	Files Files
	// Digest is equal for replicas that have the same peers and rules.
	Digest string
	// Included says, for each entry of Include, whether it has matched a file.
	Included []yamlfile.Pattern
	// Rest is finished once the included files have been read, since they may have what is required.
	Rest yamlfile.Rest
}

// ServerTLS secures the CI/T listener.
type ServerTLS struct {
	Cert     string `key:"cert,required"`
	Key      string `key:"key,required"`
	ClientCA string `key:"client-ca"`

	Certificate *tls.Certificate
	ClientCAs   *x509.CertPool
}

// Purge is the listener for plain HTTP PURGE requests. It is off if Listen is empty.
type Purge struct {
	Listen    string      `key:"listen,required"`
	TLS       ListenerTLS `key:"tls"`
	SecuredBy string      `key:"secured-by"`
}

// ListenerTLS secures a listener whose clients show no certificate.
type ListenerTLS struct {
	Cert string `key:"cert,required"`
	Key  string `key:"key,required"`

	Certificate *tls.Certificate
}

// History bounds the receipts.
type History struct {
	Keep    time.Duration `key:"keep"`
	MaxSize yamlfile.Size `key:"max-size"`
}

// Store says where triggers are kept.
type Store struct {
	// Path is empty if there is Postgres.
	Path     string        `key:"path"`
	Postgres Secret        `key:"postgres"`
	Lease    time.Duration `key:"lease"`
}

// Log says what is logged, and how.
type Log struct {
	Level  string `key:"level" oneof:"debug info warn error"`
	Format string `key:"format" oneof:"json console"`
}

// Tracing says where spans go. None are made if URL is empty.
type Tracing struct {
	URL   string `key:"url,required"`
	Token Secret `key:"token"`
	// OneIn samples the triggers that do not come with a trace of their own.
	OneIn int `key:"one-in"`
}

// Limits bound what a peer can make tcdn hold.
type Limits struct {
	Body    yamlfile.Size `key:"body"`
	Items   int           `key:"items"`
	Regexes int           `key:"regexes"`
	Answer  yamlfile.Size `key:"answer"`
	Memory  yamlfile.Size `key:"memory"`
	Rate    int           `key:"rate"`
	Backlog int           `key:"backlog"`
	// Store is zero for no quota.
	Store yamlfile.Size `key:"store"`
	Page  int           `key:"page"`
}

// Fetch bounds the reading of one trigger's object lists.
type Fetch struct {
	AllowPrivate bool          `key:"allow-private"`
	CA           string        `key:"ca"`
	MaxSize      yamlfile.Size `key:"max-size"`
	MaxDepth     int           `key:"max-depth"`
	MaxDocuments int           `key:"max-documents"`
	MaxURLs      int           `key:"max-urls"`
	Timeout      time.Duration `key:"timeout"`

	RootCAs *x509.CertPool
}

// Upstream is a CDN that sends triggers.
type Upstream struct {
	Name     string   `key:"name,required"`
	PID      cdni.PID `key:"pid,required"`
	Tokens   Tokens   `key:"token"`
	JWT      JWT      `key:"jwt"`
	CertName string   `key:"cert-name"`
	Hosts    []string `key:"hosts,required"`
	// Shares names the upstreams whose content it may own too.
	Shares  []string `key:"shares"`
	CCIDs   []string `key:"ccids"`
	Rate    int      `key:"rate"`
	Backlog int      `key:"backlog"`
	// DailyItems is zero for no cap.
	DailyItems int `key:"daily-items"`
	// Dialect names an early draft, whose commands cannot be told from v1's.
	Dialect cdni.Dialect `key:"dialect" oneof:"draft-02 draft-12"`
	// PurgeFrom has the addresses whose PURGE requests are its own, with no token.
	PurgeFrom []string `key:"purge-from"`
	// PurgeHost is what a PURGE request is about if its Host is no upstream's.
	PurgeHost string `key:"purge-host"`
	// Zones has the hosts that a vendor's client means by each ID of a service, zone, distribution or CP code.
	Zones map[string][]string `key:"zones"`
	// AcceptProcessed lets such a client be told that a purge has completed, when it is only processed.
	AcceptProcessed bool       `key:"accept-processed"`
	Metadata        Metadata   `key:"metadata"`
	Signing         Verifying  `key:"signing"`
	Notify          Notify     `key:"notify"`
	Fetch           ListSource `key:"fetch"`

	// Stored names the attachment of the stored customer that it belongs to, if it does.
	Stored   string
	Owns     rewrite.Scope
	Networks []netip.Prefix
}

// Downstream is a CDN that is sent triggers.
type Downstream struct {
	Name         string              `key:"name,required"`
	PID          cdni.PID            `key:"pid"`
	Kind         string              `key:"kind,required"`
	Account      string              `key:"account"`
	URL          string              `key:"url"`
	Token        Secret              `key:"token"`
	OAuth        OAuth               `key:"oauth"`
	TLS          ClientTLS           `key:"tls"`
	SecuredBy    string              `key:"secured-by"`
	Hosts        []string            `key:"hosts"`
	Rewrite      []Rule              `key:"rewrite"`
	RegexOn      rewrite.RegexTarget `key:"regex-on" oneof:"url path"`
	Supports     Supports            `key:"supports"`
	After        []string            `key:"after"`
	Merge        bool                `key:"merge"`
	ForwardLoops bool                `key:"forward-loops"`
	Poll         time.Duration       `key:"poll"`
	Timeout      time.Duration       `key:"timeout"`
	GiveUpAfter  time.Duration       `key:"give-up-after"`
	Breaker      Breaker             `key:"breaker"`
	Concurrency  int                 `key:"concurrency"`
	Verify       Verify              `key:"verify"`
	RepeatAfter  time.Duration       `key:"repeat-after"`

	FCI           FCI    `key:"fci"`
	InboundTokens Tokens `key:"inbound-token"`
	// PathSafeMetadata has the types that still hold there when a rule has moved their content.
	PathSafeMetadata []string    `key:"path-safe-metadata"`
	Redirection      Redirection `key:"redirection"`
	Signing          Signing     `key:"signing"`
	Logging          Logging     `key:"logging"`

	// Rest has the keys of its kind until they are decoded into Own.
	Rest yamlfile.Rest
	Own  Keys
	Is   Traits
	// Dialect is empty for a cache or a vendor.
	Dialect cdni.Dialect
	// Cache is the name of the first downstream that leads to the same real cache, and Whole
	// that of the first at which a purge of everything empties the same.
	Cache, Whole string
	// Targets is all that upstreams have there, under its own names.
	Targets rewrite.Scope
	Can     cdni.Capabilities
	Serves  rewrite.Scope
	Rules   []rewrite.Rule
}

// Supports narrows what a downstream is sent. A list that is absent means all
// that its dialect has.
type Supports struct {
	Actions     []cdni.Action        `key:"actions"`
	Subjects    []cdni.Subject       `key:"subjects"`
	Specs       []cdni.SpecType      `key:"specs"`
	ObjectTypes []cdni.ObjectType    `key:"object-types"`
	URLTypes    []cdni.URLType       `key:"url-types"`
	Extensions  []cdni.ExtensionType `key:"extensions"`
	Mixed       bool                 `key:"mixed"`
}

// ClientTLS secures the link to a downstream.
type ClientTLS struct {
	CA   string `key:"ca"`
	Cert string `key:"cert"`
	Key  string `key:"key"`

	Certificate *tls.Certificate
	RootCAs     *x509.CertPool
}

// Rule is a rewrite rule as it is written.
type Rule struct {
	From string `key:"from,required"`
	To   string `key:"to,required"`
}

// Breaker sets when a lane stops trying, and for how long.
type Breaker struct {
	Failures int           `key:"failures"`
	OpenFor  time.Duration `key:"open-for"`
}

// Secret is a string that prints as a mask.
type Secret string

func (Secret) String() string { return "[secret]" }

// GoString covers the %#v verb.
func (s Secret) GoString() string { return s.String() }

// The defaults that package cascade does not have.
const (
	defaultListen  = "127.0.0.1:8007"
	defaultStore   = "tcdn.db"
	defaultTimeout = 10 * time.Second
)
