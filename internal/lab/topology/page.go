package topology

import (
	"cmp"
	_ "embed" // The page's style is built in.
	"fmt"
	"html"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lab/capture"
)

//go:embed page.css
var pageStyle string

// These keep the page small enough for a browser. A HAR file has the rest.
const (
	maxPageExchanges = 5000
	maxPageBody      = 4000
)

// page is HTML that is being written. It is not html/template, with which the linker would keep every method of every type.
type page struct {
	strings.Builder
	// secrets masks the tokens of users' own servers, which may quote them.
	secrets *strings.Replacer
	// numbers has the number of each exchange that is shown.
	numbers map[*capture.Exchange]int
}

// addf takes markup as its format. Every other argument but a number is text, and is masked and escaped.
func (p *page) addf(markup string, args ...any) {
	for i, arg := range args {
		switch arg.(type) {
		case int, float64:
		default:
			args[i] = html.EscapeString(text.Printable(text.WithoutTokens(p.secrets.Replace(fmt.Sprint(arg)))))
		}
	}
	fmt.Fprintf(&p.Builder, markup+"\n", args...)
}

// HTML is one page with each trigger's checks, graph, sequence and exchanges. It has no script, and its policy
// forbids every request. The lab must have been started with a Capture.
func (l *Lab) HTML(r *Result) []byte {
	var secrets []string
	for _, n := range l.Nodes {
		if n.Token != "" {
			secrets = append(secrets, string(n.Token), "[secret]")
		}
	}
	p := &page{secrets: strings.NewReplacer(secrets...), numbers: map[*capture.Exchange]int{}}
	exchanges, leftOut := l.options.Capture.Exchanges()
	leftOut += max(len(exchanges)-maxPageExchanges, 0)
	exchanges = exchanges[:min(len(exchanges), maxPageExchanges)]
	for i, x := range exchanges {
		p.numbers[x] = i + 1
	}
	p.addHead(l.File, r)
	if leftOut > 0 {
		p.addf(`<p>The last %d exchanges are left out; --capture saves more.</p>`, leftOut)
	}
	for i, o := range r.Triggers {
		// Concurrent triggers were prepared at one time, so the last of them gets the exchanges of all.
		own := len(exchanges)
		if i+1 < len(r.Triggers) {
			own, _ = slices.BinarySearchFunc(exchanges, r.Triggers[i+1].prepared, func(x *capture.Exchange, t time.Time) int { return x.Began.Compare(t) })
		}
		p.addOutcome(l.File, i+1, o)
		p.addExchanges(exchanges[:own])
		p.addf(`</section>`)
		exchanges = exchanges[own:]
	}
	p.addf(`</body></html>`)
	return []byte(p.String())
}

func (p *page) addHead(f *File, r *Result) {
	var verdict text.Page
	r.Conclude(&verdict)
	p.addf(`<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"/><meta name="viewport" content="width=device-width"/>
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'"/>
<title>tcdn lab %s</title>`, f.name)
	p.WriteString("<style>\n" + pageStyle + "</style></head><body>\n")
	p.addf(`<h1>Lab %s</h1><p>%s <small>%s.</small></p>`, f.name, f.About, f.census())
	p.addf(`<p><b class="%s">%s</b></p><ul>`, toneOf(r.Passed), strings.Join(verdict.Lines, ""))
	for i, o := range r.Triggers {
		p.addf(`<li><b class="%s">%s</b> <a href="#t%d">%[3]d. %s</a></li>`, toneOf(o.passed()), markOf(o.passed()), i+1, o.Name)
	}
	p.addf(`</ul>`)
}

// toneOf returns the state whose colour a verdict has.
func toneOf(passed bool) cdni.State {
	if passed {
		return cdni.Complete
	}
	return cdni.Failed
}

func markOf(passed bool) string {
	if passed {
		return "ok"
	}
	return "FAIL"
}

// addOutcome leaves its section open.
func (p *page) addOutcome(f *File, number int, o *Outcome) {
	p.addf(`<section id="t%d"><h2>%[1]d. %s</h2>`, number, o.Name)
	p.addf(`<ul><li>%s from %s: <b class="%s">%s</b> after %s <small>%s</small></li>`,
		o.Action, o.From, cmp.Or(o.State, cdni.Failed), cmp.Or(o.State, "not taken"), brief(o.Seconds), o.Reason)
	for _, item := range o.Items {
		p.addf(`<li><code>%s</code></li>`, item)
	}
	for _, e := range o.Errors {
		p.addf(`<li><b class="failed">%s at %s</b> %s</li>`, e.Code, cmp.Or(e.CDN, "the first node"), e.Description)
	}
	p.addf(`</ul><h3>Expectations</h3><ul>`)
	for _, c := range o.Checks {
		p.addf(`<li><b class="%s">%s</b> %s`, toneOf(c.Passed), markOf(c.Passed), c.What)
		if !c.Passed {
			p.addf(`<b class="failed">but %s</b>`, c.Got)
		}
		p.addf(`</li>`)
	}
	p.addf(`</ul><h3>Graph</h3>`)
	p.addGraph(f, o)
	p.addf(`<h3>Sequence</h3>`)
	p.addSequence(o.Sequence)
}

func (p *page) addExchanges(exchanges []*capture.Exchange) {
	if len(exchanges) > 0 {
		p.addf(`<h3>Exchanges</h3>`)
	}
	for _, x := range exchanges {
		p.addf(`<details><summary><small>%d.</small> %s → %s <b class="%s">%s %s</b> <small>%s</small></summary><pre id="x%[1]d">`,
			p.numbers[x], x.From, x.To, toneOf(x.Error == "" && x.Status < 400), x.Method, cmp.Or(x.Error, fmt.Sprint(x.Status)), x.URL)
		var wire text.Page
		x.Draw(&wire, "", maxPageBody)
		for _, line := range wire.Lines {
			p.addf(`%s`, line)
		}
		p.addf(`</pre></details>`)
	}
}
