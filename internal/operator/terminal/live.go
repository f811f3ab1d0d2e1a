package terminal

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/inspect"
	"github.com/tcdn/tcdn/internal/operator/remote"
)

// Live shows a trigger's progress. On a terminal it redraws one table in place;
// elsewhere, as in a CI log, it adds a line for each change.
type Live struct {
	out   io.Writer
	began time.Time
	// size is nil unless out is a terminal.
	size func() (width, height int)
	// drawn is the number of lines on the terminal, and lastLines the last line on each subject elsewhere.
	drawn     int
	lastLines map[string]string
}

// NewLive returns a display that writes to out.
func NewLive(out io.Writer) *Live {
	l := &Live{out: out, began: time.Now(), lastLines: map[string]string{}}
	if f, ok := out.(*os.File); ok && term.IsTerminal(int(f.Fd())) && os.Getenv("TERM") != "dumb" {
		l.size = func() (int, int) {
			if width, height, err := term.GetSize(int(f.Fd())); err == nil && width > 1 && height > 4 {
				return width, height
			}
			return 80, 24
		}
	}
	return l
}

// Show displays the latest reading of a trigger. readErr, unless it is nil, is why there is no newer one.
func (l *Live) Show(t *remote.Trigger, readErr error) {
	var p text.Page
	took := text.Brief(time.Since(l.began))
	if l.size != nil {
		l.redraw(t, readErr, took)
		return
	}
	say := func(subject, line string) {
		if l.lastLines[subject] != line && line != "" {
			p.Addf("%7s  %s", took, line)
		}
		l.lastLines[subject] = line
	}
	for _, row := range stateRows(t.Downstreams) {
		say("leg "+row[0], fmt.Sprintf("%s %s: %s, %s", row[0], row[1], row[2], row[3]))
	}
	for _, e := range t.Errors {
		line := errorLine(e.Code, e.CDN, e.Description)
		say(line, line)
	}
	say("trigger", "trigger: "+stateLine(t))
	if readErr != nil {
		say("trouble", "trying again: "+readErr.Error())
	} else {
		say("trouble", "")
	}
	_ = p.Flush(l.out) // Progress that cannot be shown is no reason to stop.
}

func (l *Live) redraw(t *remote.Trigger, readErr error, took string) {
	var p text.Page
	width, height := l.size()
	p.Addf("%s  %s", stateLine(t), took)
	if readErr != nil {
		p.Addf("trying again: %v", readErr)
	}
	shown := t.Downstreams
	if len(shown) > height-4 {
		shown = slices.DeleteFunc(slices.Clone(shown), func(d inspect.DownstreamState) bool { return d.State.Finished() })
		p.Addf("  %d of %d downstreams have finished", len(t.Downstreams)-len(shown), len(t.Downstreams))
	}
	p.Table("  ", stateRows(shown))
	for _, e := range t.Errors {
		p.Addf("%s", errorLine(e.Code, e.CDN, e.Description))
	}
	// A line that wrapped, or scrolled away, could not be taken back.
	p.Lines = p.Lines[:min(len(p.Lines), height-1)]
	for i, line := range p.Lines {
		p.Lines[i] = fmt.Sprintf("%.*s", width-1, line)
	}
	l.replace(p.Lines)
}

// Clear takes the table away.
func (l *Live) Clear() { l.replace(nil) }

func (l *Live) replace(lines []string) {
	if l.drawn+len(lines) == 0 {
		return
	}
	const up, eraseLine, eraseBelow = "\x1b[A", "\x1b[K", "\x1b[J"
	frame := "\r" + strings.Repeat(up, l.drawn)
	for _, line := range lines {
		frame += line + eraseLine + "\n"
	}
	l.drawn = len(lines)
	_, _ = io.WriteString(l.out, frame+eraseBelow) // As in Show.
}
