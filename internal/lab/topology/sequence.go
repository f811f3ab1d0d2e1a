package topology

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

// Step is one message about a trigger. A poll is one only if its answer has news.
type Step struct {
	// Seconds are counted from when the trigger was sent, or the first of those that are concurrent.
	Seconds float64 `json:"seconds"`
	From    string  `json:"from"`
	To      string  `json:"to"`
	What    string  `json:"what"`
	Answer  bool    `json:"answer,omitzero"`

	at time.Time
	// trouble is set if it is a request's failure, or what befalls a node.
	trouble bool
	// exchange is nil for what befalls a node, which is a step from it to itself.
	exchange *capture.Exchange
}

func sequenceOf(hops []*Hop, began time.Time) (steps []Step) {
	for _, h := range hops {
		steps = append(steps, h.steps...)
	}
	slices.SortStableFunc(steps, func(a, b Step) int { return a.at.Compare(b.at) })
	for i := range steps {
		steps[i].Seconds = steps[i].at.Sub(began).Seconds()
	}
	return steps
}

// parties returns the nodes of a sequence, in the order in which they come in.
func parties(steps []Step) (names []string) {
	for _, s := range steps {
		for _, name := range []string{s.From, s.To} {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	return names
}

func (s Step) String() string { return fmt.Sprintf("%s -> %s: %s", s.From, s.To, s.What) }

// DrawSequence adds a line for each step, with a column for each node unless they are too many for that.
func (o *Outcome) DrawSequence(p *text.Page) {
	const width, mostColumns = 10, 8
	names, head := parties(o.Sequence), ""
	for _, name := range names {
		head += fmt.Sprintf("%-*.*s", width, width-1, name)
	}
	p.Addf("")
	if len(names) <= mostColumns {
		p.Addf("%14s%s", "", strings.TrimSpace(head))
	}
	for _, s := range o.Sequence {
		if len(names) > mostColumns {
			p.Addf("   %6.0f ms  %s", s.Seconds*1000, s)
			continue
		}
		row := []rune(strings.Repeat("│"+strings.Repeat(" ", width-1), len(names)))
		from, to, shaft := width*slices.Index(names, s.From), width*slices.Index(names, s.To), '─'
		if s.Answer {
			shaft = '╌'
		}
		for i := min(from, to) + 1; i < max(from, to); i++ {
			row[i] = shaft
		}
		switch {
		case from < to:
			row[to-1] = '>'
		case from > to:
			row[to+1] = '<'
		default:
			row[to] = '×'
		}
		p.Addf("   %6.0f ms  %s  %s", s.Seconds*1000, strings.TrimSpace(string(row)), s.What)
	}
}

// MermaidSequence is one sequence diagram, with a note before each trigger.
func (r *Result) MermaidSequence() ([]byte, error) {
	var all []Step
	for _, o := range r.Triggers {
		all = append(all, o.Sequence...)
	}
	// In a sequence diagram, a semicolon ends the line.
	words := func(s string) string { return strings.ReplaceAll(label(s), ";", ",") }
	names, lines := parties(all), []string{"sequenceDiagram"}
	for i, name := range names {
		lines = append(lines, fmt.Sprintf("  participant n%d as %s", i, words(name)))
	}
	for i, o := range r.Triggers {
		if len(o.Sequence) > 0 {
			lines = append(lines, fmt.Sprintf("  Note over n0,n%d: %s", len(names)-1, words(fmt.Sprintf("%d. %s", i+1, o.Name))))
		}
		for _, s := range o.Sequence {
			arrow := "->>"
			if s.Answer {
				arrow = "-->>"
			}
			lines = append(lines, fmt.Sprintf("  n%d%sn%d: %s", slices.Index(names, s.From), arrow, slices.Index(names, s.To), words(s.What)))
		}
	}
	return []byte(strings.Join(lines, "\n") + "\n"), nil
}

// Watch has each told of every step from now on.
func (l *Lab) Watch(each func(Step)) {
	l.recorder.mu.Lock()
	defer l.recorder.mu.Unlock()
	l.recorder.each = each
}
