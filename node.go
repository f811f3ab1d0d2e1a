// Package tcdn runs a whole transit CDN inside another program: the node that tcdn serve runs, from the same
// config file, with the built-in drivers and any of the program's own.
//
// A Kind gives a driver a name for the config's downstreams. Open reads the config and takes the store, and
// Run delivers triggers until its context ends. A Node is safe for concurrent use.
package tcdn

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/node"
	"github.com/tcdn/tcdn/internal/operator/audit"
)

// Options say how a Node runs.
type Options struct {
	// Config is the path of the config file.
	Config string
	// Kinds are added to the built-in ones.
	Kinds []Kind
	// Mounted leaves the config's listen unopened, for a program that serves Handler itself. The config
	// must then have public-url, which is where the handler is reached, and a credential for every upstream.
	Mounted bool
	// Log may be nil, for none.
	Log *zap.Logger
}

// Node is a transit CDN that has its store and its ports.
type Node struct{ inner *node.Node }

// Open returns every problem of the config as one error. Otherwise Run must follow, to give back the store and the ports.
func Open(o Options) (*Node, error) {
	host := node.Host{Mounted: o.Mounted}
	for _, k := range o.Kinds {
		if _, taken := kinds.Named(k.Name, host.Kinds...); taken || k.Name == "" || k.New == nil {
			return nil, fmt.Errorf("the kind %q needs New, and a name that no other kind has", k.Name)
		}
		host.Kinds = append(host.Kinds, k.internal())
	}
	if o.Log == nil {
		o.Log = zap.NewNop()
	}
	c, problems := host.Load(o.Config)
	var faults []error
	for _, p := range problems {
		if p.Warning {
			o.Log.Warn(p.String())
		} else {
			faults = append(faults, errors.New(p.String()))
		}
	}
	if c == nil {
		return nil, errors.Join(faults...)
	}
	inner, err := host.Open(c, o.Log)
	if err != nil {
		return nil, err
	}
	return &Node{inner}, nil
}

// Handler serves what upstreams ask for, such as /v2/triggers and /purge. Below a prefix, put it behind http.StripPrefix.
func (n *Node) Handler() http.Handler { return n.inner.Handler() }

// URL returns what the node's own URLs start with.
func (n *Node) URL() string { return n.inner.URL() }

// Run delivers triggers and serves the config's listeners until ctx is done. Triggers that are still open carry on at the next start.
func (n *Node) Run(ctx context.Context) error { return n.inner.Run(ctx) }

// Reload reads the config file again, as SIGHUP has tcdn serve do. After an error the old config stays in force.
func (n *Node) Reload() error {
	if r := n.inner.ReloadFile(context.Background(), audit.Entry{Who: "(the program)"}); r.Refused {
		return errors.New(strings.Join(r.Problems, "\n"))
	}
	return nil
}
