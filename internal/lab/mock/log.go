package mock

import (
	"cmp"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Describe adds a line for an exchange, and more for what it has asked.
func (m *Mock) Describe(p *text.Page, x *capture.Exchange) {
	const indent, most = "              ", 8
	target, outcome := x.URL, cmp.Or(x.Error, fmt.Sprint(x.Status))
	if verdict := x.Answer.Header.Get("X-Cache"); verdict != "" {
		outcome += " " + verdict
	} else if u, err := url.Parse(x.URL); err == nil {
		target = u.RequestURI()
	}
	if status, err := m.kind.Dialect.DecodeStatus([]byte(x.Answer.Body)); err == nil && m.edge != nil {
		outcome += " " + string(status.State)
	} else if x.Status >= http.StatusBadRequest {
		outcome += fmt.Sprintf(" %.300s", strings.Join(strings.Fields(x.Answer.Body), " "))
	}
	p.Addf("%s  %s %s: %s", x.Began.Format("15:04:05.000"), x.Method, target, strings.TrimSpace(outcome))
	if given, want := x.Request.Header.Get("Content-Type"), m.mediaTypeOf(x); want != "" && !sameMediaType(given, want) {
		p.Addf("%snote: Content-Type is %.100q, and should be %q", indent, given, want)
	}
	var cmd cdni.Command
	if m.edge != nil {
		cmd, _ = m.kind.Dialect.DecodeCommand([]byte(x.Request.Body)) // What is no trigger is shown as it came.
	}
	if cmd.Trigger == nil {
		if x.Request.Size > 0 {
			p.Addf("%s%.300s", indent, strings.Join(strings.Fields(x.Request.Body), " "))
		}
		return
	}
	items := inspect.ItemsOf(cmd.Trigger.Specs...)
	for _, item := range items[:min(len(items), most)] {
		p.Addf("%s%s %s", indent, cmd.Trigger.Action, item)
	}
	if len(items) > most {
		p.Addf("%s... and %d more", indent, len(items)-most)
	}
	if len(cmd.Trigger.Path) > 0 {
		p.Addf("%scdn-path %s", indent, text.Chain(cmd.Trigger.Path))
	}
}

// mediaTypeOf returns the Content-Type that a request should have, or "" if it is no CI/T command.
// The mock reads a body whatever its type, but a stricter server would not.
func (m *Mock) mediaTypeOf(x *capture.Exchange) string {
	u, err := url.Parse(x.URL)
	if err != nil || m.edge == nil || x.Method != http.MethodPost {
		return ""
	}
	switch m.edge.RootOf(u.Path) {
	case "":
		return ""
	case strings.TrimSuffix(u.Path, "/"):
		return m.kind.Dialect.MediaTypes().Command
	}
	return m.kind.Dialect.ChangeType()
}

// sameMediaType compares the type and its ptype, and no other parameter.
func sameMediaType(a, b string) bool {
	typeA, ofA, _ := mime.ParseMediaType(a)
	typeB, ofB, _ := mime.ParseMediaType(b)
	return typeA == typeB && strings.EqualFold(ofA["ptype"], ofB["ptype"])
}
