package integration

import (
	"fmt"
	"net/http"
	"path"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/lab/endcdn"
	"github.com/tcdn/tcdn/internal/lab/pgtest"
)

func TestTheConsoleAndTheCommandLineAnswerForAURL(t *testing.T) {
	t.Parallel()
	t.Run("in a file", func(t *testing.T) { aURLIsAnsweredFor(t, nil) })
	t.Run("in PostgreSQL", func(t *testing.T) { aURLIsAnsweredFor(t, pgtest.Start(t, freeAddress(t))) })
}

func aURLIsAnsweredFor(t *testing.T, db *pgtest.Server) {
	b, p := newBrowser(t), newProcess(t, "AS64500:0")
	east, west := newEdge(t, "AS64501:0", cdni.V2).up(t), newEdge(t, "AS64502:0", cdni.V2).up(t)
	file := studio + fmt.Sprintf("downstreams: [{%s}, {%s}]", east.entry("east"), west.entry("west"))
	if db != nil {
		file = newCluster(t, db, noBeat, file).rest
	} else {
		file = "public-url: https://transit.test\n" + withToken(file)
	}
	c := p.configure(file).start().behindBalancer(replicaToken).Client
	admin := func(args ...string) []string { return append([]string{"admin", "--server", p.admin}, args...) }
	const photo = page + "/b.jpg"
	west.Misbehave(endcdn.Faults{Refuse: "b.jpg"})
	failed := create(t, c, purge(photo))
	finish(t, c, failed, "failed ecdn@AS64502:0")
	west.Misbehave(endcdn.Faults{})
	near := create(t, c, purge(photo+".webp"))
	finish(t, c, near, "complete")
	must(t, c.Delete(t.Context(), near))

	expectOutput(t, admin("search", photo), 0, "Not known to be purged everywhere: it has failed at west.", " UTC  purge of "+photo, "the history goes back to the first trigger")
	b.do(chromedp.Navigate(p.admin))
	b.counts(".row", 2)
	b.fill("[name=q]", photo)
	b.sees(".purged", "it has failed at west.", "ecdn at AS64502:0")
	b.counts(".row", 1)
	b.shoot("answer", "light", 1360, 860)
	b.shoot("answer-narrow", "dark", 390, 900)

	b.do(chromedp.EmulateViewport(1360, 860), chromedp.Navigate(p.admin+"/#q="+photo+"&trigger="+path.Base(near)))
	b.sees("#detail", "It does not cover the URL that you searched for.", "its upstream has deleted it")
	b.counts("#detail .answer.complete", 0)
	b.shoot("near-miss", "light", 1360, 860)
	b.click(`[data-key="text receipt"]`)
	eventually(t, "the request for the receipt", func() bool { return b.asked("/receipt?format=text") == 1 })

	send(t, http.MethodPost, p.admin+"/api/downstreams/west/retry")
	b.sees(".purged", "Purged everywhere, by ", "repeated purge")
	expectOutput(t, admin("receipt", failed), 0, "Asked for by studio", "retried as ", "repeating "+path.Base(failed))
	expectOutput(t, admin("receipt", "--json", near), 0, `"text":"`+photo+`.webp"`)
	expectOutput(t, admin("receipt", "019b7c41-6f0e-7c55-9a3e-52d1c0a4e7b1"), 1, "no such trigger")

	p.configure(file + "\nhistory: {keep: 1ms}")
	expectOutput(t, admin("reload"), 0)
	must(t, c.Delete(t.Context(), create(t, c, purge(page))))
	b.sees("#list", "Earlier triggers cannot be found.")
	expectOutput(t, admin("search", "--since", "1h"), 2, "the history goes back only to")
	send(t, http.MethodPost, p.admin+"/api/downstreams/east/backfill?since=1h")
	b.sees("#notices", "history")
	b.keptTo(p.admin)
}
