// Package starter writes a first config, with comments and fresh tokens. It makes text only, and the caller saves it.
package starter

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Answers are what a config is made from.
type Answers struct {
	PID, Listen, AdminListen string
	Upstream, UpstreamPID    string
	Hosts                    []string
	// Downstreams are each KIND or KIND=URL.
	Downstreams []string
	// Service is for the systemd unit, which gives tcdn its secrets in the environment.
	Service bool
}

// Secret is one that the config refers to.
type Secret struct {
	// File and Variable are its names as a file beside the config, and in the environment.
	File, Variable, Value string
}

// Placeholder stands where only the operator knows the value.
const Placeholder = "REPLACE-ME"

// Kinds returns the names of all.
func Kinds() (names []string) {
	for _, k := range kinds.All {
		names = append(names, k.Name)
	}
	return names
}

type writer struct {
	Answers
	strings.Builder
	secrets []Secret
}

func (w *writer) linef(format string, args ...any) { _, _ = fmt.Fprintf(w, format+"\n", args...) } // It writes to memory.

// quoted keeps an answer as text, whatever it holds.
func quoted(s string) string { return strings.ReplaceAll(string(text.Value(s)), "${", "$${") }

func listOf(values []string) string {
	all := make([]string, len(values))
	for i, v := range values {
		all[i] = quoted(v)
	}
	return "[" + strings.Join(all, ", ") + "]"
}

// secret makes one, and returns how the config refers to it.
func (w *writer) secret(owner, what string) string {
	random := make([]byte, 33) // That many have no padding in base64.
	_, _ = rand.Read(random)   // It never fails.
	s := Secret{owner + "." + what, strings.ToUpper(strings.NewReplacer("-", "_", ".", "_").Replace("tcdn_" + owner + "_" + what)), base64.StdEncoding.EncodeToString(random)}
	if what == "token" {
		s.Value = rand.Text()
	}
	w.secrets = append(w.secrets, s)
	if w.Service {
		return "${" + s.Variable + "}"
	}
	return "${file:" + s.File + "}"
}

// Write returns the config, and the secrets that it needs.
func Write(a Answers) (config string, secrets []Secret, err error) {
	w := &writer{Answers: a}
	w.linef("# Check this file with tcdn check, and run it with tcdn serve. docs/reference/configuration.md has every key.")
	w.linef("\n# The ID of this CDN. It is added to the cdn-path of each trigger, which is how loops are found.\npid: %s", quoted(a.PID))
	w.linef("\n# Where upstreams send triggers. Any address but loopback needs tls, or secured-by.\nlisten: %s", quoted(a.Listen))
	w.linef("# tls: {cert: tcdn.pem, key: tcdn.key}")
	w.linef("\n# The console, the metrics, and tcdn admin.\nadmin:\n  listen: %s\n  token: %s", quoted(a.AdminListen), w.secret("admin", "token"))
	w.linef("\n# Each trigger is kept here from before it is answered until a day after it has finished.")
	w.linef("store: {path: %s}", map[bool]string{false: "tcdn.db", true: "/var/lib/tcdn/tcdn.db"}[a.Service])
	w.linef("\n# Who may send triggers.\nupstreams:\n  - name: %s\n    pid: %s\n    token: %s", quoted(a.Upstream), quoted(a.UpstreamPID), w.secret(a.Upstream, "token"))
	w.linef("    # What it owns. A trigger that names anything else fails.\n    hosts: %s", listOf(a.Hosts))
	w.linef("\n# Where triggers go. tcdn check --probe tries each of them.\ndownstreams:")
	var names []string
	for i, written := range a.Downstreams {
		name, url, _ := strings.Cut(written, "=")
		k, known := kinds.Named(name)
		if !known {
			return "", nil, fmt.Errorf("there is no kind of downstream %q; the kinds are %s", name, text.And(Kinds()))
		}
		if k.CIT {
			name = "cdn"
		}
		if slices.Contains(names, name) {
			name = fmt.Sprintf("%s-%d", name, i+1)
		}
		names = append(names, name)
		w.downstream(k, name, fmt.Sprintf("AS%d:0", 64501+i), url)
	}
	return w.String(), w.secrets, nil
}

func (w *writer) downstream(k driver.Kind, name, pid, url string) {
	w.linef("  - name: %s\n    kind: %s", name, k.Name)
	if !k.Vendor {
		w.linef("    pid: %s", quoted(pid))
	}
	needs := strings.Fields(k.Needs)
	switch {
	case k.Cache:
		if url == "" {
			url = "http://127.0.0.1:6081"
		}
		w.linef("    # Every node must confirm a purge. Each needs tcdn's config for %s; see docs/reference/caches.md.", k.Name)
		if k.Name != "http-purge" {
			w.linef("    # Give each node this value, as TCDN_TOKEN in its environment.\n    token: %s", w.secret(name, "token"))
		}
		w.linef("    nodes: %s\n    # Read a sample of each purge back, as a viewer would.\n    verify: true", listOf(strings.Split(url, ",")))
	case url != "":
		w.linef("    url: %s", quoted(url))
	case k.CIT:
		w.linef("    # tcdn mock listens here, for a first try.\n    url: http://127.0.0.1:9001/triggers")
	case slices.Contains(needs, "url"):
		w.linef("    url: https://%s.example.net", Placeholder)
	}
	if k.Vendor {
		w.linef("    # The hosts that it serves. docs/reference/vendors.md says which rights its credentials need.\n    hosts: %s", listOf(w.Hosts))
	}
	for _, key := range needs {
		switch key {
		case "url", "hosts":
		case "secret":
			w.linef("    # The receiver checks each request's signature with this.\n    secret: %s", w.secret(name, "secret"))
		case "zone", "resource", "service", "distribution": // Some vendors' IDs are numbers.
			w.linef("    %s: \"0\" # %s", key, Placeholder)
		default:
			w.linef("    %s: %s", key, Placeholder)
		}
	}
	if k.CIT {
		w.linef("    # token: ${file:%s.token}\n    # If it knows the content by other names:", name)
		w.linef("    # rewrite: [{from: www.example.com, to: edge.example.net/studio/}]")
	}
}
