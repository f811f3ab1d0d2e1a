package model

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/tcdn/tcdn/cascade/internal/machine"
	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/store"
)

// Verdicts has the word for each machine.Verdict.
var Verdicts = []string{"answered", "down", "deferred", "refused", "gone", "unsupported", "unfinished"}

var (
	tasks    = []string{store.Send: "send", store.Stop: "stop", store.Start: "start", store.Verify: "verify"}
	idInText = regexp.MustCompile(`[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}`)
)

// Shorten puts each trigger's Number in the place of its ID.
func Shorten(text string) string {
	return idInText.ReplaceAllStringFunc(text, func(id string) string { return "#" + strconv.Itoa(Number(uuid.MustParse(id))) })
}

// DescribeTrigger returns a line for people.
func DescribeTrigger(t *cdni.Trigger) string {
	words := []string{string(t.Action)}
	for _, s := range t.Specs {
		words = append(words, s.Items()...)
	}
	for _, e := range t.Extensions {
		words = append(words, "+"+string(e.Type))
	}
	return strings.Join(words, " ")
}

func (r *Request) String() string {
	switch r.Call {
	case "send":
		text := fmt.Sprintf("send %s, key %s", DescribeTrigger(r.Order.Trigger), Shorten(r.Order.Key))
		if r.Order.Resume != "" {
			text += ", from " + r.Order.Resume
		}
		return text
	case "read":
		return fmt.Sprintf("read back %s, last=%t parent-in-doubt=%t", DescribeTrigger(r.Reading.Trigger), r.Reading.Last, r.Reading.ParentInDoubt)
	case "notify":
		return fmt.Sprintf("notify %s of %s, abridged=%t", r.Notice.Status.State, DescribeTrigger(r.Notice.Trigger), r.Notice.Abridged)
	case "cancel":
		return fmt.Sprintf("cancel %s by way of %v", r.Location, r.Path)
	}
	return strings.TrimSpace(string(r.Call) + " " + r.Location)
}

// Describe returns a line for a request and its answer.
func Describe(r *Request, answer machine.Report) string {
	text := fmt.Sprintf("%s: %s %s", r, Verdicts[answer.Verdict], answer.Location)
	if answer.Status != nil {
		text += " " + string(answer.Status.State)
	}
	if answer.Unsure {
		text += "(the answer is lost)"
	}
	return text
}

// DescribeRecord returns a line with a trigger's state, and each leg's with what is to be done for it.
func DescribeRecord(r *store.Record, now store.Time) string {
	var b strings.Builder
	fmt.Fprintf(&b, "#%d %s", Number(r.ID), r.State)
	flag := func(set bool, word string) {
		if set {
			b.WriteString(" " + word)
		}
	}
	flag(r.Deleted, "deleted")
	for i := range r.Legs {
		l := &r.Legs[i]
		fmt.Fprintf(&b, " | %s %s", cmp.Or(l.Downstream, "(lists)"), l.State)
		flag(l.Retired && !l.Parted, "retired")
		flag(l.Parted, "(parted)")
		flag(l.Items > 0 && !l.Paged && !l.Parted, fmt.Sprintf("(part of %d)", l.Items+l.Absorbed))
		flag(l.Items > 0 && l.Paged && !l.Parted, fmt.Sprintf("(%d left)", l.Items))
		flag(l.Outlined, "outlined")
		flag(l.InPath, "in the path")
		if l.Joined != nil {
			fmt.Fprintf(&b, " joined to #%d", Number(l.Joined.Trigger))
		}
		flag(l.Joins.ReliesOn != nil, "relying")
		flag(l.Watched(), "at "+l.Location)
		flag(l.Watched() && l.Batch > 0, fmt.Sprint("in a batch of ", l.Batch))
		flag(l.Ready == 0 && !l.State.Finished(), "held")
		flag(l.Unsure && !l.State.Finished(), "unsure")
		flag(l.Behind != nil, "behind a preposition")
		if l.Class() != 0 {
			b.WriteString(", to " + tasks[l.Task])
			wait := l.Due.Time().Sub(now.Time()).Round(time.Millisecond)
			flag(wait > 0, "in "+wait.String())
		}
	}
	if r.Callback != nil {
		b.WriteString(" | to call back")
		flag(r.Callback.Due > now, "later")
	}
	return b.String()
}
