package tcdn_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tcdn/tcdn"
	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

const studio = `
pid: AS64500:0
upstreams: [{name: studio, pid: "AS64496:1", token: secret, hosts: [w.test]}]
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func save(t *testing.T, path, config string) string {
	t.Helper()
	must(t, os.WriteFile(path, []byte(config), 0o600))
	return path
}

// shelves is a kind that needs the option shelf. It is down at first, and refuses any URL with "locked" in it.
func shelves(purged chan<- string) tcdn.Kind {
	var tried atomic.Bool
	return tcdn.Kind{
		Name: "shelf",
		Check: func(d tcdn.Downstream) error {
			if d.Options["shelf"] == "" {
				return errors.New("needs the option shelf")
			}
			return nil
		},
		New: func(d tcdn.Downstream) cascade.Driver {
			return tcdn.DriverFunc(func(_ context.Context, t *cdni.Trigger) error {
				switch url := t.Specs[0].Values[0]; {
				case !tried.Swap(true):
					return errors.New("not yet")
				case strings.Contains(url, "locked"):
					return fmt.Errorf("%w: it is locked", tcdn.ErrRefused)
				default:
					purged <- d.Options["shelf"] + " " + url
					return nil
				}
			})
		},
	}
}

func TestAMountedNodeDeliversToOwnAndBuiltInDrivers(t *testing.T) {
	edge, mux, purged := &endcdn.Edge{PID: "AS64501:0", Dialect: cdni.V2}, http.NewServeMux(), make(chan string, 10)
	server := httptest.NewServer(mux)
	defer server.Close()
	mux.Handle("/", edge)
	config := fmt.Sprintf(studio+`public-url: %[1]s/cdn
downstreams:
  - {name: east, pid: "AS64501:0", kind: cit-v2, url: "%[1]s/triggers"}
  - {name: own, pid: "AS64502:0", kind: shelf, options: {shelf: top}, rewrite: [{from: w.test, to: own.test}]}`, server.URL)
	path := save(t, filepath.Join(t.TempDir(), "tcdn.yaml"), config)
	node, err := tcdn.Open(tcdn.Options{Config: path, Kinds: []tcdn.Kind{shelves(purged)}, Mounted: true})
	must(t, err)
	mux.Handle("/cdn/", http.StripPrefix("/cdn", node.Handler()))
	ctx, stop := context.WithCancel(t.Context())
	ended := make(chan error)
	go func() { ended <- node.Run(ctx) }()
	defer func() {
		stop()
		must(t, <-ended)
	}()

	client := &cdni.Client{Root: node.URL() + "/v2/triggers", Dialect: cdni.V2, Token: "secret", Transport: server.Client().Transport}
	expect := func(spec cdni.Spec, want string) {
		t.Helper()
		spec.Subject = cdni.Content
		a, err := client.Create(ctx, &cdni.Trigger{Action: cdni.Purge, Specs: []cdni.Spec{spec}}, cdni.Options{})
		must(t, err)
		a, err = client.Get(ctx, a.Location, cdni.Options{Wait: time.Minute})
		must(t, err)
		got := string(a.Status.State)
		for _, e := range a.Status.Errors {
			got += fmt.Sprintf(" %s@%s", e.Code, e.CDN)
		}
		for len(purged) > 0 {
			got += " " + <-purged
		}
		if got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	page := cdni.Spec{Type: cdni.URLs, Values: []string{"https://w.test/a"}}
	expect(page, "complete top https://own.test/a")
	expect(cdni.Spec{Type: cdni.URLs, Values: []string{"https://w.test/locked"}}, "failed ereject@AS64502:0")
	expect(cdni.Spec{Type: cdni.CCIDs, Values: []string{"a"}}, "failed espec@AS64502:0")
	if len(edge.Jobs()) != 3 {
		t.Errorf("the built-in driver has sent %d triggers", len(edge.Jobs()))
	}

	if save(t, path, strings.Replace(config, "token: secret, ", "", 1)); node.Reload() == nil {
		t.Error("a reload has opened it to everybody")
	}
	save(t, path, strings.Replace(config, "top", "bottom", 1))
	must(t, node.Reload())
	expect(page, "complete bottom https://own.test/a")
}

func TestOpenSaysWhatIsWrong(t *testing.T) {
	const own = "downstreams: [{name: own, pid: \"AS64502:0\", kind: shelf, options: {shelf: top}}]"
	for want, c := range map[string]struct{ config, name string }{
		"tcdn.yaml:4: downstreams[0]: needs the option shelf": {studio + strings.Replace(own, "top", `""`, 1), "shelf"},
		"public-url is missing":                               {studio + own, "shelf"},
		"a name that no other kind has":                       {studio + own, "varnish"},
		`"shelf"`:                                             {studio + own, "other"},
	} {
		kind := shelves(nil)
		kind.Name = c.name
		_, err := tcdn.Open(tcdn.Options{Config: save(t, filepath.Join(t.TempDir(), "tcdn.yaml"), c.config), Kinds: []tcdn.Kind{kind}, Mounted: true})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
