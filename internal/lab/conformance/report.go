package conformance

import (
	"strings"

	"github.com/tcdn/tcdn/internal/format/junit"
	"github.com/tcdn/tcdn/internal/format/text"
)

// Draw adds the report for a terminal.
func (r *Report) Draw(p *text.Page) {
	p.Addf("%s, against %s", r.Server, r.Standard)
	p.Addf("Every URL that was sent is under %s", strings.TrimSuffix(r.Scope+" or "+r.ForeignScope, " or "))
	p.Addf("")
	for i, result := range r.Results {
		section := result.Section
		if i > 0 && r.Results[i-1].Section == section {
			section = ""
		}
		p.Addf("%-9s %s  %-6s  %s", section, result.Verdict, result.Level, result.Requirement)
		if result.Detail != "" {
			p.Addf("%-23s  - %.300s", "", result.Detail)
		}
		result.drawExchanges(p, "             ")
	}
	p.Addf("")
	p.Addf("Of %d checks, %d passed, %d failed, %d gave a warning and %d were skipped.", len(r.Results), r.Count(Pass), r.Count(Fail), r.Count(Warn), r.Count(Skip))
}

func (r Result) drawExchanges(p *text.Page, indent string) {
	for i, x := range r.Exchanges {
		p.Addf("")
		if x.From != caller {
			p.Addf("%s%s got this from the server:", indent, x.To)
			p.Addf("%s> %s %s", indent, x.Method, x.URL)
			p.Addf("%s> %.600s", indent, x.Request.Body)
		} else {
			x.Draw(p, indent, 600)
		}
		if i == len(r.Exchanges)-1 {
			p.Addf("")
		}
	}
}

// JUnit has a suite for each section. A warning passes, with its detail as output.
func (r *Report) JUnit() ([]byte, error) {
	var suites []junit.Suite
	for i, result := range r.Results {
		if i == 0 || r.Results[i-1].Section != result.Section {
			suites = append(suites, junit.Suite{Name: r.Standard + ", section " + result.Section})
		}
		c := junit.Case{Name: result.Level + ": " + result.Requirement, Class: "section " + result.Section}
		var exchanges text.Page
		result.drawExchanges(&exchanges, "")
		c.Output = strings.Join(exchanges.Lines, "\n")
		switch result.Verdict {
		case Fail:
			c.Failure = &junit.Reason{Message: result.Detail}
		case Skip:
			c.Skipped = &junit.Reason{Message: result.Detail}
		default:
			c.Output = result.Detail + c.Output
		}
		last := &suites[len(suites)-1]
		last.Cases = append(last.Cases, c)
	}
	return junit.Document("tcdn conform", suites)
}
