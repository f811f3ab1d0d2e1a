package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestChainOfThree(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64504:0", cdni.V1).up(t)
	nodes := []*process{newProcess(t, "AS64501:0"), newProcess(t, "AS64502:0"), newProcess(t, "AS64503:0")}
	next := []string{nodes[1].entry("next", cdni.V1), nodes[2].entry("next", cdni.V2), end.entry("next")}
	hosts := []string{"w.test", "b.test/1", "c.test/2", "end.test/3"}
	for i, p := range nodes {
		p.configure(fmt.Sprintf("upstreams: [{name: up, pid: \"AS64496:1\", token: t%d, hosts: [%s]}]\n"+
			"downstreams: [{%s, token: t%d, rewrite: [{from: %s, to: %s}]}]", i, hosts[i], next[i], i+1, hosts[i], hosts[i+1])).start()
	}
	c := nodes[0].client(cdni.V2, "t0")

	finish(t, c, create(t, c, purge(page+"?x=%7e")), "complete")
	got := end.Jobs()[0].Trigger
	if want := "https://end.test/3/a?x=%7e"; got.Specs[0].Values[0] != want {
		t.Errorf("the end got %v, want %s", got.Specs[0].Values, want)
	}
	if want := []cdni.PID{"AS64496:1", "AS64501:0", "AS64502:0", "AS64503:0"}; !slices.Equal(got.Path, want) {
		t.Errorf("cdn-path is %v, want %v", got.Path, want)
	}

	end.Misbehave(endcdn.Faults{Refuse: "bad"})
	e := finish(t, c, create(t, c, purge(page, page+"bad")), "failed ecdn@AS64504:0").Errors[0]
	if !slices.Equal(e.Objects, []string{page + "bad"}) || !strings.HasSuffix(e.Description, page+"bad") {
		t.Errorf("the error is not in the upstream's names: %+v", e)
	}

	end.Misbehave(endcdn.Faults{Hold: cdni.Active})
	held := create(t, c, purge(page))
	eventually(t, "the end has the trigger", func() bool { return len(end.Jobs()) == 3 })
	_, err := c.Cancel(t.Context(), held, nil)
	must(t, err)
	finish(t, c, held, "cancelled ecancelled@AS64504:0")

	held = create(t, c, purge(page))
	eventually(t, "the end has the trigger", func() bool { return len(end.Jobs()) == 4 })
	must(t, c.Delete(t.Context(), held))
	eventually(t, "the delete has reached the end", func() bool { return end.Jobs()[3].Deleted })
}

func TestDiamond(t *testing.T) {
	t.Parallel()
	for _, want := range []struct {
		dialect        cdni.Dialect
		policy, status string
		arrivals       int
	}{
		{cdni.V1, "", "complete", 1}, {cdni.V2, "", "complete", 1},
		{cdni.V1, "diamond: relay", "complete", 2}, {cdni.V2, "diamond: reject", "failed ereject@AS64504:0", 1},
	} {
		d := want.dialect
		t.Run(string(d)+" "+want.policy, func(t *testing.T) {
			end := newEdge(t, "AS64505:0", cdni.V2).up(t)
			top, left, right, bottom := newProcess(t, "AS64501:0"), newProcess(t, "AS64502:0"), newProcess(t, "AS64503:0"), newProcess(t, "AS64504:0")
			top.configure(studio + fmt.Sprintf("downstreams: [{%s}, {%s}]", left.entry("left", d), right.entry("right", d))).start()
			left.configure(studio + fmt.Sprintf("downstreams: [{%s, token: l}]", bottom.entry("bottom", d))).start()
			right.configure(studio + fmt.Sprintf("downstreams: [{%s, token: r}]", bottom.entry("bottom", d))).start()
			bottom.configure(want.policy + fmt.Sprintf(`
upstreams:
  - {name: left, pid: "AS64502:0", token: l, hosts: [w.test]}
  - {name: right, pid: "AS64503:0", token: r, hosts: [w.test]}
downstreams: [{%s}]`, end.entry("end"))).start()
			c := top.client(d, "")
			finish(t, c, create(t, c, purge(page)), want.status)
			if got := len(end.Jobs()); got != want.arrivals {
				t.Errorf("the end got %d triggers, want %d", got, want.arrivals)
			}
		})
	}
}

func TestLoop(t *testing.T) {
	t.Parallel()
	for option, want := range map[string]string{"forward-loops: false": "complete", "forward-loops: true": "failed ereject@AS64501:0"} {
		t.Run(option, func(t *testing.T) {
			end := newEdge(t, "AS64504:0", cdni.V1).up(t)
			a, b, c := newProcess(t, "AS64501:0"), newProcess(t, "AS64502:0"), newProcess(t, "AS64503:0")
			a.configure(studio + fmt.Sprintf("downstreams: [{%s}, {%s}]", b.entry("b", cdni.V2), end.entry("end"))).start()
			b.configure(studio + fmt.Sprintf("downstreams: [{%s}]", c.entry("c", cdni.V2))).start()
			c.configure(studio + fmt.Sprintf("downstreams: [{%s, %s}]", a.entry("a", cdni.V2), option)).start()
			client := a.client(cdni.V2, "")
			finish(t, client, create(t, client, purge(page)), want)
			if got := len(end.Jobs()); got != 1 {
				t.Errorf("the end got %d triggers, want 1", got)
			}
		})
	}
}

func TestADeadDownstreamThatReturns(t *testing.T) {
	t.Parallel()
	dead, alive := newEdge(t, "AS64502:0", cdni.V1), newEdge(t, "AS64503:0", cdni.V2).up(t)
	p := newProcess(t, "AS64501:0")
	p.configure(studio + fmt.Sprintf("downstreams: [{%s, breaker: {failures: 2, open-for: 100ms}}, {%s}]", dead.entry("dead"), alive.entry("alive"))).start()
	c := p.client(cdni.V2, "")
	var locations []string
	for i := range 20 {
		locations = append(locations, create(t, c, purge(fmt.Sprint(page, i))))
	}
	eventually(t, "the breaker is open, and the other has everything", func() bool {
		return strings.Contains(p.logged(), "breaker open") && len(alive.Jobs()) == 20
	})
	a, err := c.Get(t.Context(), locations[0], cdni.Options{})
	if must(t, err); a.Status.State.Finished() {
		t.Fatalf("the trigger is %s while a downstream is dead", a.Status.State)
	}
	dead.up(t)
	for _, location := range locations {
		finish(t, c, location, "complete")
	}
	if got := len(dead.Jobs()); got != 20 {
		t.Errorf("it got %d triggers, want 20", got)
	}
}
