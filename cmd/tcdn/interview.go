package main

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/tcdn/tcdn/internal/driver/kinds"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/internal/operator/starter"
)

// interview asks the questions of tcdn init.
type interview struct {
	in  io.Reader
	out io.Writer
	// person is set if a question can be asked again. A script's next line is for the next question.
	person bool
}

func newInterview(out io.Writer) (interview, error) {
	if info, err := os.Stdin.Stat(); err == nil && info.Mode().IsRegular() {
		saved, err := io.ReadAll(os.Stdin)
		return interview{in: bytes.NewReader(text.Lines(saved)), out: out}, err
	}
	return interview{os.Stdin, out, term.IsTerminal(int(os.Stdin.Fd()))}, nil
}

type question struct {
	text, usual string
	take        func(a *starter.Answers, line string)
}

func questions(a starter.Answers) []question {
	return []question{
		{"Which hosts will be purged", strings.Join(a.Hosts, " "), func(a *starter.Answers, line string) {
			a.Hosts = strings.Fields(strings.ReplaceAll(line, ",", " "))
		}},
		{"A name for whoever sends the purges", a.Upstream, func(a *starter.Answers, line string) { a.Upstream = line }},
		{
			"The kinds of downstream are " + text.And(starter.Kinds()) + ".\nWhere purges go, each as KIND or KIND=URL, with spaces between",
			strings.Join(a.Downstreams, " "), func(a *starter.Answers, line string) { a.Downstreams = strings.Fields(line) },
		},
		{"This CDN's provider ID, as AS<your AS number>:<any name>", a.PID, func(a *starter.Answers, line string) { a.PID = line }},
	}
}

// run keeps what a has for an empty answer, and for all that are left when the input ends.
func (v interview) run(a starter.Answers) (starter.Answers, error) {
	if _, err := try(a); err != nil {
		return a, err // A flag is wrong, and no answer could mend it.
	}
	lines := bufio.NewScanner(v.in)
	for left := questions(a); len(left) > 0; {
		q, next := left[0], a
		v.say("%s [%s]: ", q.text, q.usual)
		if !lines.Scan() {
			v.say("\n")
		}
		q.take(&next, cmp.Or(strings.TrimSpace(strings.TrimPrefix(lines.Text(), "\ufeff")), q.usual))
		switch _, err := try(next); {
		case err == nil:
			a, left = next, left[1:]
		case v.person && lines.Text() != "":
			v.say("That will not do: %v\n", err)
		default:
			return a, err
		}
	}
	return a, lines.Err()
}

func (v interview) say(format string, args ...any) { _, _ = fmt.Fprintf(v.out, format, args...) } // The answers count, whether or not the questions were seen.

// fileNamePart keeps the name of a token's file within the config's folder.
var fileNamePart = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9_-]*$`)

// try checks the config that the answers would make. It takes the form whose secrets need no files.
func try(a starter.Answers) (warnings []string, err error) {
	if !fileNamePart().MatchString(a.Upstream) || strings.EqualFold(a.Upstream, "admin") {
		return nil, fmt.Errorf("the upstream's name is %q; it must be letters, digits, hyphens or underscores, and not admin", a.Upstream)
	}
	a.Service = true
	config, secrets, err := starter.Write(a)
	if err != nil {
		return nil, err
	}
	values := map[string]string{}
	for _, s := range secrets {
		values[s.Variable] = s.Value
	}
	_, problems := kinds.Parse("tcdn.yaml", []byte(config), func(name string) (string, bool) { return values[name], true })
	for _, p := range problems {
		if p.Warning {
			warnings = append(warnings, p.Key+": "+p.Message)
		} else {
			err = errors.Join(err, fmt.Errorf("the config's %s would be wrong: %s", p.Key, p.Message))
		}
	}
	return warnings, err
}
