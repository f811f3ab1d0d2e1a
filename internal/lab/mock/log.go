package mock

import (
	"cmp"
	"fmt"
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
	if given, want := x.Request.Header.Get("Content-Type"), m.kind.Dialect.MediaTypes().Command; m.edge != nil && x.Method == http.MethodPost && !m.names(given) {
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

// names reports whether a media type is that of the mock's dialect. The mock reads a body whatever its type, but a stricter server would not.
func (m *Mock) names(contentType string) bool {
	d, _ := cdni.CommandDialect(contentType)
	return d != "" && d.MediaTypes().Command == m.kind.Dialect.MediaTypes().Command
}
