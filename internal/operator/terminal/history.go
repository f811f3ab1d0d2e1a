package terminal

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

func moment(at time.Time) string {
	if at.IsZero() {
		return "-"
	}
	return at.UTC().Format(inspect.MomentLayout)
}

// Answer adds whether a URL has been purged, with a line for each downstream.
func Answer(p *text.Page, a *inspect.Answer) {
	p.Addf("%s", a.Text)
	var rows [][]string
	for _, o := range a.Downstreams {
		row := []string{o.Name, string(o.State)}
		if o.State != inspect.Unpurged {
			by := fmt.Sprintf("%s of %s, %s", o.Action, o.Item, o.Trigger)
			if o.Retry {
				by = "repeated " + by
			}
			row = append(row, moment(o.At), strings.Join(append([]string{by}, o.Remarks...), "; "))
		}
		rows = append(rows, row)
	}
	p.Table("  ", rows)
	if t := a.Maybe; t != nil {
		p.Addf("The %s of %s at %s, %s, may cover it; tcdn has not read what that stands for.", t.Action, t.Item, moment(t.Created), t.ID)
	}
}

// Horizon adds how far back the history goes.
func Horizon(p *text.Page, r inspect.Reach) {
	switch {
	case r.BeforeHorizon:
		p.Addf("the history goes back only to %s, so earlier triggers are missing; history.keep and history.max-size bound it", moment(r.Horizon))
	case r.Horizon.IsZero():
		p.Addf("the history goes back to the first trigger of this store")
	default:
		p.Addf("the history goes back to %s", moment(r.Horizon))
	}
}

// Receipt writes a receipt as plain text, a few lines at a time.
func Receipt(w io.Writer, r *inspect.Receipt) error {
	p := &text.Page{}
	p.Addf("Receipt issued by %s at %s", r.IssuedBy, moment(r.Issued))
	err := addAccount(w, p, r.Account)
	if err == nil {
		err = r.Retries(func(a inspect.Account) error { return addAccount(w, p, a) })
	}
	return err
}

// meanings say what the state of a whole trigger proves.
var meanings = map[cdni.State]string{
	cdni.Complete: "carried out at every downstream that it was for", cdni.Processed: "taken, but not confirmed everywhere",
	cdni.Failed: "not carried out everywhere", cdni.Cancelled: "stopped before it was carried out everywhere",
}

func addAccount(w io.Writer, p *text.Page, a inspect.Account) error {
	what := string(a.Action)
	if a.Takedown {
		what = "takedown"
	}
	if a.RetryOf != nil {
		what += ", repeating " + a.RetryOf.String()
	}
	p.Addf("")
	p.Addf("Trigger %s: %s", a.ID, what)
	p.Addf("Asked for by %s (%s)", a.Upstream, a.UpstreamPID)
	if len(a.Path) > 0 {
		p.Addf("By way of %s", text.Chain(a.Path))
	}
	for _, label := range a.Labels {
		p.Addf("Label %s", label)
	}
	for _, extension := range a.Extensions {
		p.Addf("Extension %s", extension)
	}
	p.Addf("State: %s (%s)", a.State, cmp.Or(meanings[a.State], "not finished yet"))
	for _, e := range a.History {
		p.Addf("  %s  %s", moment(e.At), e.Text)
	}
	addAll(p, "Items:", a.Items)
	addAll(p, "Found in its lists:", a.Listed)
	addErrors(p, "", a.Errors, a.Dismissed)
	heading := "Downstreams:"
	err := a.Legs(func(l inspect.Ending) error {
		addOnce(p, &heading)
		addEnding(p, l)
		return p.Flush(w)
	})
	heading = "What each edge answered for each URL:"
	if err == nil {
		err = a.Readings(func(r inspect.Reading) error {
			addOnce(p, &heading)
			status := strconv.Itoa(r.Status)
			if r.Status == 0 {
				status = "no answer"
			}
			p.Addf("  %s  %s  %s  %s  %s  %s", moment(r.At), r.Downstream, r.Edge, status, r.URL, r.Note)
			return p.Flush(w)
		})
	}
	return cmp.Or(err, p.Flush(w))
}

func addOnce(p *text.Page, heading *string) {
	if *heading != "" {
		p.Addf("%s", *heading)
	}
	*heading = ""
}

func addAll[T inspect.Item | string](p *text.Page, heading string, all []T) {
	for _, one := range all {
		addOnce(p, &heading)
		p.Addf("  %v", one)
	}
}

func addEnding(p *text.Page, l inspect.Ending) {
	state := string(l.State)
	if l.Skipped != "" {
		state = "skipped"
	}
	line := fmt.Sprintf("  %s (%s): %s", cmp.Or(l.Name, "lists or metadata"), l.PID, state)
	if l.PartItems > 0 {
		line += " for " + text.Count(l.PartItems, "item")
	}
	if !l.Ended.IsZero() {
		line += " at " + moment(l.Ended)
	}
	p.Addf("%s", line)
	if remark := l.Remark(); remark != "" {
		p.Addf("    %s", remark)
	}
	if l.Verified != (cdni.Verification{}) {
		p.Addf("    %s", readBack(l.Verified))
	}
	addWidenings(p, "    ", l.Widened)
	addErrors(p, "    ", l.Errors, l.Dismissed)
	if l.Retry != nil {
		p.Addf("    retried as %s", l.Retry)
	}
}

func addErrors(p *text.Page, indent string, faults []inspect.Fault, dismissed *inspect.Dismissal) {
	for _, f := range faults {
		p.Addf("%serror %s", indent, f)
		for _, item := range f.Items.First {
			p.Addf("%s  %s", indent, item)
		}
	}
	if dismissed != nil {
		p.Addf("%sdismissed by %s at %s: %s", indent, dismissed.By, moment(dismissed.At), dismissed.Note)
	}
}
