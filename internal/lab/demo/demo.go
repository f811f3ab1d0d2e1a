// Package demo runs a real tcdn in front of a few small CDNs, sends it
// triggers, and checks what becomes of them.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/node"
)

// Options say how to run the demo.
type Options struct {
	// Listen is tcdn's address, on loopback.
	Listen string
	// Stay keeps everything up until the context ends.
	Stay bool
}

const (
	token     = "demo-token"
	studioPID = "AS64496:1"
	tcdnPID   = "AS64500:0"
)

type demo struct {
	out  io.Writer
	cdns []*cdn
	url  string
	// dir has the config, and listen is the address in it.
	dir, listen string
	node        *node.Node
}

func (d *demo) say(lines ...string) {
	_, _ = io.WriteString(d.out, strings.Join(lines, "\n")+"\n") // Nobody is reading.
}

// Run returns an error if anything turns out other than it should.
func Run(ctx context.Context, out io.Writer, o Options) (err error) {
	dir, err := os.MkdirTemp("", "tcdn-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	d := &demo{out: out, cdns: newCDNs(), dir: dir, listen: o.Listen}
	for _, c := range d.cdns {
		stop, err := c.start(ctx)
		if err != nil {
			return err
		}
		defer stop()
	}
	file, err := os.Create(filepath.Join(dir, "tcdn.log"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	log := node.NewLogger(config.Log{}, file)
	defer log.Close()
	c, err := d.configure()
	if err != nil {
		return err
	}
	n, err := node.Host{}.Open(c, log.Logger)
	if err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	stopped := make(chan error, 1)
	go func() { stopped <- n.Run(running) }()
	defer func() {
		stop()
		err = errors.Join(err, <-stopped)
	}()

	d.node, d.url = n, n.URL()
	d.introduce(dir)
	for i, s := range scenes {
		limited, cancel := context.WithTimeout(ctx, 30*time.Second)
		err := d.play(limited, i+1, s)
		cancel()
		if err != nil {
			return fmt.Errorf("scene %d: %w", i+1, err)
		}
	}
	d.say("", "Every trigger ended as it should.")
	if !o.Stay {
		d.say("Run again with --stay to send your own, and to see the console.")
		return nil
	}
	d.invite(n.AdminURL(), dir)
	<-ctx.Done()
	return nil
}

func (d *demo) reload() error {
	c, err := d.configure()
	if err != nil {
		return err
	}
	return d.node.Reload(c)
}

// configure writes the config file, and reads it as serve would.
func (d *demo) configure() (*config.Config, error) {
	file := fmt.Sprintf(`pid: %s
listen: %q
admin: {listen: "127.0.0.1:0"}
store: {path: tcdn.db}
upstreams:
  - name: studio
    pid: %s
    token: %s
    hosts: [%s, metadata.example.com]
downstreams:
`, tcdnPID, d.listen, studioPID, token, site)
	for _, c := range d.cdns {
		file += c.config()
	}
	path := filepath.Join(d.dir, "tcdn.yaml")
	if err := os.WriteFile(path, []byte(file), 0o600); err != nil {
		return nil, err
	}
	c, problems := kinds.Load(path)
	if c == nil {
		return nil, fmt.Errorf("%s %s", problems[0].Key, problems[0].Message)
	}
	return c, nil
}

func (d *demo) introduce(dir string) {
	d.say(fmt.Sprintf("tcdn %s is at %s, with its store in %s.", tcdnPID, d.url, filepath.Join(dir, "tcdn.db")),
		fmt.Sprintf("Its upstream, studio %s, owns %s. Each of its downstreams has cached %d objects:", studioPID, site, len(cached)), "")
	for _, c := range d.cdns {
		d.say(fmt.Sprintf("  %-7s %s  %s  as %-26s %s", c.name, c.edge.PID, c.edge.Dialect, c.prefix, c.remark))
	}
}

func (d *demo) invite(admin, dir string) {
	auth := "-H 'Authorization: Bearer " + token + "'"
	post := func(dialect cdni.Dialect, body string) string {
		return fmt.Sprintf("  curl -i %s/%s/triggers %s -H 'Prefer: wait=5' -H 'Content-Type: %s' -d '%s'",
			d.url, dialect, auth, dialect.MediaTypes().Command, body)
	}
	east := d.cdns[1]
	host, path, _ := strings.Cut(east.prefix, "/")
	d.say("", "Still running; Ctrl-C stops it. The config and the log are in "+dir+".",
		"", "See that east has the home page (X-Cache: HIT), purge it with v2, and look again (MISS):", "",
		fmt.Sprintf("  curl -i %s/%sindex.html -H 'Host: %s'", east.url, path, host),
		post(cdni.V2, `{"action":"purge","specs":[{"trigger-subject":"content","cit-spec-type":"urls",`+
			`"cit-spec-value":{"urls":["https://`+site+`/index.html"]}}]}`),
		"", "Invalidate everything with v1, list the triggers, and ask after tcdn's health:", "",
		post(cdni.V1, `{"trigger":{"type":"invalidate","content.patterns":[{"pattern":"https://*"}]},"cdn-path":["`+studioPID+`"]}`),
		fmt.Sprintf("  curl %s/v2/triggers/all %s", d.url, auth),
		fmt.Sprintf("  curl %s/readyz", admin),
		"", "Or watch the console at "+admin+" while the command line purges:", "",
		fmt.Sprintf("  tcdn purge --server %s --token %s --wait https://%s/index.html", d.url, token, site))
}
