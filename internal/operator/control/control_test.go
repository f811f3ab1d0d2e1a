package control_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"go.uber.org/zap"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/operator/audit"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/store"
)

// plane is one on a file, with the config that it last put in force.
type plane struct {
	*control.Plane
	t   *testing.T
	dir string

	mu      sync.Mutex
	inForce *config.Config
}

const head = "pid: AS64500:0\nallow-no-peers: true\n"

func entryOf(name, token, host string) string {
	return fmt.Sprintf(`upstreams: [{name: %s, pid: "AS64497:%[1]s", token: %s, hosts: [%s]}]`, name, token, host)
}

func (p *plane) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *plane) at(name string) string { return filepath.Join(p.dir, name) }

func (p *plane) write(name, text string) { p.must(os.WriteFile(p.at(name), []byte(text), 0o600)) }

func newPlane(t *testing.T) *plane { return &plane{t: t, dir: t.TempDir()} }

// start reads tcdn.yaml. A second start is on the same store.
func (p *plane) start() *plane {
	p.t.Helper()
	if p.Plane != nil {
		p.must(p.Store.Close())
	}
	s, err := store.Open(p.at("tcdn.db"), store.Options{NoSync: true})
	p.must(err)
	p.t.Cleanup(func() { _ = s.Close() })
	bare, problems := config.FilesAt(p.at("tcdn.yaml"), nil).Load()
	if bare == nil {
		p.t.Fatal(problems)
	}
	p.Plane, p.inForce, _, err = control.Start(control.Node{
		Store: s, Log: zap.NewNop(), Check: func(*config.Config) error { return nil }, Reloaded: func(bool) {},
		Apply: func(c *config.Config, _ store.Edition) error {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.inForce = c
			return nil
		},
	}, bare)
	p.must(err)
	return p
}

func started(t *testing.T) *plane {
	p := newPlane(t)
	p.write("tcdn.yaml", head)
	return p.start()
}

// takes checks the tokens of every upstream that is in force.
func (p *plane) takes(want ...string) {
	p.t.Helper()
	p.mu.Lock()
	defer p.mu.Unlock()
	var got []string
	for _, u := range p.inForce.Upstreams {
		for _, token := range u.Tokens {
			got = append(got, string(token))
		}
	}
	if !slices.Equal(got, want) {
		p.t.Errorf("the tokens in force are %q, want %q", got, want)
	}
}

func (p *plane) change(c control.Change) *control.Outcome {
	p.t.Helper()
	outcome, err := p.Change(p.t.Context(), c)
	p.must(err)
	return outcome
}

func (p *plane) applying(name, entries string) control.Change {
	return control.Change{Name: name, Edit: p.Replace(name, []byte(entries)), By: audit.Entry{Who: "ann"}}
}

func (p *plane) refuses(c control.Change, want string) {
	p.t.Helper()
	_, err := p.Change(p.t.Context(), c)
	if refusal, ok := errors.AsType[*control.Refusal](err); ok {
		err = errors.New(strings.Join(refusal.Problems, "\n"))
	}
	if !strings.Contains(fmt.Sprint(err), want) {
		p.t.Errorf("want %q; got %v", want, err)
	}
}

func TestAChangeNeedsTheETagThatItsWriterHasRead(t *testing.T) {
	p := started(t)
	first := p.change(p.applying("shop", entryOf("shop", "a", "shop.test"))).ETag
	next := p.applying("shop", entryOf("shop", "b", "shop.test"))
	next.IfMatch = `"0", W/` + first
	p.change(next)
	for _, c := range []control.Change{
		{Name: "shop", Edit: control.Remove(), IfMatch: first}, {Name: "shop", Edit: next.Edit, IfNoneMatch: "*"}, {Name: "other", Edit: next.Edit, IfMatch: "*"},
	} {
		p.refuses(c, control.ErrPrecondition.Error())
	}
	p.change(control.Change{Name: "shop", Edit: control.Remove()})
	if again := p.change(p.applying("shop", entryOf("shop", "a", "shop.test"))).ETag; again == first {
		t.Errorf("a new customer has the ETag %s of one that was removed", again)
	}
}

func TestTheSameEntriesInAnotherOrderAreNoChange(t *testing.T) {
	p := started(t)
	etag := p.change(p.applying("shop", entryOf("shop", "a", "shop.test"))).ETag
	if o := p.change(p.applying("shop", `{"upstreams": [{"hosts": ["shop.test"], "token": "a", "pid": "AS64497:shop", "name": "shop"}]}`)); o.Result != control.Unchanged || o.ETag != etag {
		t.Errorf("it is %+v", o)
	}
}

func TestTokensAreRotatedWithOrWithoutAGap(t *testing.T) {
	p := started(t)
	p.change(p.applying("shop", entryOf("shop", "old", "shop.test")))
	second := p.change(control.Change{Name: "shop", Edit: control.Rotate("", true)}).Token
	p.takes("old", second)
	p.change(control.Change{Name: "shop", Edit: control.Retire("shop")})
	p.takes(second)
	if o := p.change(control.Change{Name: "shop", Edit: control.Rotate("", false), DryRun: true}); o.Token != "" {
		t.Error("a dry run shows a token that will never work")
	}
	p.takes(second)
	third := p.change(control.Change{Name: "shop", Edit: control.Rotate("", false)}).Token
	p.start().takes(third)
	p.refuses(control.Change{Name: "shop", Edit: control.Rotate("nobody", false)}, "which of the customer's upstreams")
	p.refuses(control.Change{Name: "nobody", Edit: control.Rotate("", false)}, control.ErrNoCustomer.Error())
}

func TestWhatCouldNotBeLoadedAgainIsNotStored(t *testing.T) {
	p := started(t)
	p.change(p.applying("news", entryOf("news", "n", "n.test")))
	p.change(p.applying("shop", entryOf("shop", "s", "n.test], shares: [news")))
	p.refuses(control.Change{Name: "news", Edit: control.Remove()}, "customer shop:1: upstreams[0].shares")
	p.refuses(p.applying("odd", entryOf("odd", `o, ccids: "a\N b"`, "odd.test")), "control character")
	p.refuses(p.applying("none", "accounts: []"), "has no upstream")
	p.start().takes("n", "s")
}

func TestChangesThatComeTogetherAreJudgedEachByItself(t *testing.T) {
	p := started(t)
	refused := make([]bool, 60)
	var all sync.WaitGroup
	for i := range refused {
		all.Go(func() { // Each two want one host.
			name := fmt.Sprint("c", i)
			_, err := p.Change(t.Context(), p.applying(name, entryOf(name, name, fmt.Sprintf("h%d.test", i/2))))
			refused[i] = err != nil
		})
	}
	all.Wait()
	for i := 0; i < len(refused); i += 2 {
		if refused[i] == refused[i+1] {
			t.Errorf("of the pair at %d, both are refused or neither is", i)
		}
	}
	list, err := p.List()
	p.must(err)
	trail, err := audit.Trail{Store: p.Store}.Page(uuid.Max, 100)
	p.must(err)
	if want := len(refused) / 2; len(list.Customers) != want || len(trail.Entries) != want || len(p.inForce.Upstreams) != want {
		t.Errorf("%d are stored, %d audited and %d in force, want %d", len(list.Customers), len(trail.Entries), len(p.inForce.Upstreams), want)
	}
}

func TestACustomerChangesWhateverHasBecomeOfTheFiles(t *testing.T) {
	p := newPlane(t)
	p.write("token", "news-secret")
	p.write("news.peer", entryOf("news", `"${file:token}"`, "n.test"))
	p.write("tcdn.yaml", head+`include: ["*.peer"]`)
	p.start()
	p.must(os.Remove(p.at("token")))
	p.write("news.peer", "upstreams: [half")
	p.write("more.peer", entryOf("more", "more-secret", "more.test"))
	p.change(p.applying("shop", entryOf("shop", "shop-secret", "shop.test")))
	p.takes("news-secret", "shop-secret")
	if r := p.ReloadAll(t.Context(), audit.Entry{}); !r.Refused {
		t.Errorf("a reload of those files is %+v", r)
	}
	p.change(control.Change{Name: "shop", Edit: control.Remove()})
	p.takes("news-secret")
}

func TestWatchedFilesAreReadAgainWhenTheyChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPlane(t)
		settle := func() { time.Sleep(3*time.Second + time.Millisecond) }
		// The kubelet writes a new folder, and turns a link to it.
		mount := func(version, token string) {
			p.must(os.Mkdir(p.at(version), 0o700))
			p.write(version+"/tcdn.yaml", head+entryOf("shop", token, "shop.test"))
			p.must(os.Symlink(version, p.at("..next")))
			p.must(os.Rename(p.at("..next"), p.at("..data")))
			settle()
		}
		mount("..1", "first")
		p.must(os.Symlink("..data/tcdn.yaml", p.at("tcdn.yaml")))
		p.start()
		var watching sync.WaitGroup
		watching.Go(func() { p.Watch(t.Context()) })
		t.Cleanup(watching.Wait)

		mount("..2", "other")
		p.takes("other")
		mount("..3", `"${file:token}"`)
		p.takes("other")
		p.write("token", "third")
		settle()
		p.takes("third")

		// Files that were refused for a customer are tried again when that has gone.
		p.change(p.applying("news", entryOf("news", "taken", "n.test")))
		mount("..4", "taken")
		p.takes("third", "taken")
		p.change(control.Change{Name: "news", Edit: control.Remove()})
		settle()
		p.takes("taken")
	})
}
