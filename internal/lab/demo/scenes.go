package demo

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
)

// scene is one trigger, and what must come of it.
type scene struct {
	title   string
	dialect cdni.Dialect
	action  cdni.Action
	spec    cdni.Spec
	path    []cdni.PID
	// faults are those of the last CDN.
	faults endcdn.Faults
	// verifies turns the read-back on for that CDN first.
	verifies bool
	state    cdni.State
	caches   []look
}

// look is what each CDN's cache must say of an object afterwards, in their order.
type look struct{ object, want string }

func urls(all ...string) cdni.Spec {
	return cdni.Spec{Subject: cdni.Content, Type: cdni.URLs, Values: all}
}

const (
	home             = "https://" + site + "/"
	gone, kept, aged = "MISS MISS MISS MISS", "HIT HIT HIT HIT", "STALE STALE STALE STALE"
)

var scenes = []scene{{
	title:   "Purge a URL. flaky answers 503 until its breaker opens, and the trigger waits for it.",
	dialect: cdni.V2, action: cdni.Purge, spec: urls(home + "video/trailer.mp4"),
	faults: endcdn.Faults{Status: http.StatusServiceUnavailable, Times: 2},
	state:  cdni.Complete, caches: []look{{"video/trailer.mp4", gone}, {"video/poster.jpg", kept}},
}, {
	title:   "Invalidate by a pattern. It is rewritten for each CDN.",
	dialect: cdni.V1, action: cdni.Invalidate,
	spec:  cdni.Spec{Subject: cdni.Content, Type: cdni.Pattern, Match: cdni.Match{Expr: home + "news/*"}},
	state: cdni.Complete, caches: []look{{"news/today.html", aged}, {"news/weather.html", aged}, {"index.html", kept}},
}, {
	title:   "Purge a content collection.",
	dialect: cdni.V2, action: cdni.Purge, spec: cdni.Spec{Subject: cdni.Content, Type: cdni.CCIDs, Values: []string{"sale"}},
	state: cdni.Complete, caches: []look{{"sale/banner.png", gone}},
}, {
	title:   "Preposition two episodes. flaky fails one, and its error comes back under the studio's own URL.",
	dialect: cdni.V2, action: cdni.Preposition, spec: urls(home+"video/e1.mp4", home+"video/e2.mp4"),
	faults: endcdn.Faults{Refuse: "e2.mp4"},
	state:  cdni.Failed, caches: []look{{"video/e1.mp4", kept}, {"video/e2.mp4", "HIT HIT HIT MISS"}},
}, {
	title:   "Purge a neighbour's URL along with one's own. Nothing is forwarded.",
	dialect: cdni.V1, action: cdni.Purge, spec: urls(home+"index.html", "https://neighbour.example.org/index.html"),
	state: cdni.Failed, caches: []look{{"index.html", kept}},
}, {
	title:   "A trigger that has been through tcdn before. The loop ends here.",
	dialect: cdni.V2, action: cdni.Purge, spec: urls(home + "index.html"), path: []cdni.PID{"AS64499:0", tcdnPID},
	state: cdni.Failed, caches: []look{{"index.html", kept}},
}, {
	title: "flaky says \"complete\" and purges nothing. With verify on, tcdn reads its edge, purges\n" +
		"   again three times over eleven seconds, and then names the URL and the edge.",
	dialect: cdni.V2, action: cdni.Purge, spec: urls(home + "video/poster.jpg"),
	faults: endcdn.Faults{Lies: true}, verifies: true,
	state: cdni.Failed, caches: []look{{"video/poster.jpg", "MISS MISS MISS HIT"}},
}}

func (d *demo) play(ctx context.Context, number int, s scene) error {
	d.say("", fmt.Sprintf("%d. %s", number, s.title), "")
	flaky := d.cdns[len(d.cdns)-1]
	flaky.edge.Misbehave(s.faults)
	defer flaky.edge.Misbehave(endcdn.Faults{})
	if s.verifies {
		flaky.verified = true
		if err := d.reload(); err != nil {
			return err
		}
	}
	before := d.marks()
	t := &cdni.Trigger{Action: s.action, Specs: []cdni.Spec{s.spec}, Path: append(s.path, studioPID)}
	client := cdni.Client{Root: d.url + "/" + string(s.dialect) + "/triggers", Dialect: s.dialect, Token: token}
	wait := cdni.Options{Wait: 10 * time.Second}
	a, err := client.Create(ctx, t, wait)
	for err == nil && (a.Status == nil || !a.Status.State.Finished()) {
		a, err = client.Get(ctx, a.Location, wait)
	}
	if err != nil {
		return err
	}
	d.drawTree(s.dialect, t, a.Status, before)
	if a.Status.State != s.state {
		return fmt.Errorf("the trigger is %s, and should be %s", a.Status.State, s.state)
	}
	d.say("")
	for _, l := range s.caches {
		if err := d.look(ctx, l); err != nil {
			return err
		}
	}
	return nil
}

var plainly = map[string]string{"HIT": "cached", "MISS": "gone", "STALE": "stale"}

func (d *demo) look(ctx context.Context, l look) error {
	var verdicts []string
	line := fmt.Sprintf("   /%-19s", l.object)
	for _, c := range d.cdns {
		verdict, err := c.get(ctx, l.object, "only-if-cached")
		if err != nil {
			return err
		}
		verdicts, line = append(verdicts, verdict), line+fmt.Sprintf(" %s: %-7s", c.name, plainly[verdict])
	}
	d.say(strings.TrimRight(line, " "))
	if got := strings.Join(verdicts, " "); got != l.want {
		return fmt.Errorf("the caches say %s of %s, and should say %s", got, l.object, l.want)
	}
	return nil
}
