package integration

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

func TestKillDashNineLosesNothing(t *testing.T) {
	t.Parallel()
	holding, dead := newEdge(t, "AS64502:0", cdni.V2).up(t), newEdge(t, "AS64503:0", cdni.V1)
	holding.Misbehave(endcdn.Faults{Hold: cdni.Active})
	p := newProcess(t, "AS64501:0")
	p.configure(studio + fmt.Sprintf("downstreams: [{%s, poll: 50ms}, {%s, breaker: {open-for: 100ms}}]", holding.entry("a"), dead.entry("b"))).start()
	c := p.client(cdni.V1, "")
	var locations []string
	for i := range 50 {
		locations = append(locations, create(t, c, purge(fmt.Sprint(page, i))))
	}
	if p.signal(os.Kill) == nil {
		t.Fatal("it was not killed")
	}
	holding.Misbehave(endcdn.Faults{})
	holding.Finish()
	dead.up(t)
	p.start()
	// A send that was under way at the kill may have been taken, and held, since.
	eventually(t, "both have everything", func() bool { return len(holding.Jobs()) == 50 && len(dead.Jobs()) == 50 })
	holding.Finish()
	c = p.client(cdni.V1, "")
	for _, location := range locations {
		finish(t, c, location, "complete")
	}
}

func TestSIGTERMStopsCleanly(t *testing.T) {
	t.Parallel()
	end := newEdge(t, "AS64502:0", cdni.V2).up(t)
	end.Misbehave(endcdn.Faults{Hold: cdni.Active})
	p := newProcess(t, "AS64501:0").configure(studio + "downstreams: [{" + end.entry("end") + "}]").start()
	for _, probe := range []string{"/healthz", "/readyz"} {
		if got := statusOf(t, p.admin+probe); got != http.StatusOK {
			t.Errorf("%s is %d", probe, got)
		}
	}
	c, held := p.client(cdni.V2, ""), make(chan cdni.Answer, 1)
	go func() {
		a, err := c.Create(t.Context(), purge(page), cdni.Options{Wait: patience})
		if err != nil {
			t.Errorf("the held request was dropped: %v", err)
		}
		held <- a
	}()
	eventually(t, "the downstream has the trigger", func() bool { return len(end.Jobs()) == 1 })
	must(t, p.signal(syscall.SIGTERM))
	location := (<-held).Location
	if id := location[strings.LastIndex(location, "/")+1:]; !strings.Contains(p.logged(), `"trigger":"`+id+`"`) {
		t.Errorf("the log lacks the trigger's ID:\n%s", p.logged())
	}
	end.Finish()
	finish(t, p.start().client(cdni.V2, ""), location, "complete")
	if got := len(end.Jobs()); got != 1 {
		t.Errorf("it was sent %d times", got)
	}
}
