package topology

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
)

// addSequence draws a column for each node and an arrow for each step. A step's words lead to its exchange.
func (p *page) addSequence(steps []Step) {
	const left, stepHeight = 70.0, 28.0
	names, columnWidth := parties(steps), 15*letterWidth
	for _, name := range names {
		columnWidth = max(columnWidth, float64(len(name)+2)*letterWidth)
	}
	column := func(name string) float64 { return left + (float64(slices.Index(names, name))+0.5)*columnWidth }
	width, height := left+float64(len(names)+1)*columnWidth, float64(len(steps)+1)*stepHeight

	// The names are a drawing of their own, so that they stay in sight while the steps scroll.
	p.addf(`<figure><svg class="parties" width="%.0f" height="%.0f">`, width, stepHeight)
	for _, name := range names {
		p.addf(`<text x="%.0f" y="17">%s</text>`, column(name), name)
	}
	p.addf(`</svg><svg width="%.0f" height="%.0f">`, width, height)
	for _, name := range names {
		p.addf(`<path class="lifeline" d="M%.0f,0 v%.0f"/>`, column(name), height)
	}
	for i, s := range steps {
		y := float64(i+1) * stepHeight
		p.addf(`<text class="label start" x="0" y="%.0f">%.0f ms</text>`, y+4, s.Seconds*1000)
		p.addStep(s, complex(column(s.From), y), complex(column(s.To), y))
	}
	p.addf(`</svg></figure>`)
}

func (p *page) addStep(s Step, from, to point) {
	// An answer's words end with the state, if it has one.
	tone, _ := cdni.ParseState(s.What[strings.LastIndex(s.What, " ")+1:])
	style, middle := "", (from+to)/2
	if s.Answer {
		style = "dashed"
	}
	if s.trouble {
		tone = cdni.Failed
	}
	p.addf(`<g class="%s">`, tone)
	if from != to {
		p.addArrow(from, middle, to, style)
	}
	const words = `<text class="label" x="%.0f" y="%.0f">%s</text>`
	if number := p.numbers[s.exchange]; number > 0 {
		p.addf(`<a href="#x%d">`+words+`</a></g>`, number, real(middle), imag(middle)-7, s.What)
	} else {
		p.addf(words+`</g>`, real(middle), imag(middle)-7, s.What)
	}
}
