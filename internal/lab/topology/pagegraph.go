package topology

import (
	"cmp"
	"fmt"
	"math"
	"math/cmplx"
	"reflect"
	"slices"
	"strings"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/format/text"
)

// point is a place in a drawing, in pixels. As a complex number, it is turned by a multiplication.
type point = complex128

const (
	// letterWidth is that of the drawings' font, which gives each letter the same.
	letterWidth = 7.3
	boxHeight   = 40.0
	rowHeight   = 90.0
	// graphWidth is what a graph is fitted into, if its columns can be that close.
	graphWidth = 1150.0
	// maxLabelled is the most hops that a graph has the dialects of. More would hide one another.
	maxLabelled = 24
)

// columnsFrom returns the nodes that a sender's links lead to, in columns by their distance from it.
func (f *File) columnsFrom(sender *Node) (columns [][]*Node) {
	placed := map[string]bool{sender.Name: true}
	for column := []*Node{sender}; len(column) > 0; {
		columns, column = append(columns, column), nil
		for _, n := range columns[len(columns)-1] {
			for _, l := range n.To {
				if !placed[l.Node] {
					placed[l.Node], column = true, append(column, f.byName[l.Node])
				}
			}
		}
	}
	return columns
}

// addGraph draws each node once, and each link in the colour of the worst state that it has reported.
func (p *page) addGraph(f *File, o *Outcome) {
	columns := f.columnsFrom(f.byName[o.From])
	nodes, rows, boxWidth := slices.Concat(columns...), 0, 19*letterWidth
	for _, column := range columns {
		rows = max(rows, len(column))
	}
	for _, n := range nodes {
		boxWidth = max(boxWidth, float64(len(n.Name)+2)*letterWidth)
	}
	columnGap := min(max(graphWidth/float64(len(columns))-boxWidth, 50), 150)
	centres, height := map[string]point{}, (float64(rows)+0.5)*rowHeight
	for i, column := range columns {
		for j, n := range column {
			centres[n.Name] = complex(2+boxWidth/2+float64(i)*(boxWidth+columnGap), height/2+(float64(j)-float64(len(column)-1)/2)*rowHeight)
		}
	}
	p.addf(`<figure><svg role="img" aria-label="The nodes and their links" width="%.0f" height="%.0f">`, float64(len(columns))*(boxWidth+columnGap)-columnGap/2, height)
	hops := flatten(o.Flow)
	for _, n := range nodes {
		for _, l := range n.To {
			own := slices.DeleteFunc(slices.Clone(hops), func(h *Hop) bool { return h.From != n.Name || h.To != l.Node })
			label := ""
			if len(own) > 0 && len(hops) <= maxLabelled && l.Dialect != cdni.V2 {
				label = string(l.Dialect)
			}
			p.addLink(n.Name+" → "+l.Node, label, own, centres[n.Name], centres[l.Node], boxWidth)
		}
	}
	for _, n := range nodes {
		p.addBox(n, slices.DeleteFunc(slices.Clone(hops), func(h *Hop) bool { return h.To != n.Name }), centres[n.Name], boxWidth)
	}
	p.addf(`</svg></figure><small>A link is <b class="complete">complete</b>, <b class="processed">processed or cancelled</b>, <b class="active">open</b>
or <b class="failed">failed</b>. A dashed one has carried nothing. Point at a link or a node for more.</small>`)
}

func flatten(hops []*Hop) (all []*Hop) {
	for _, h := range hops {
		all = append(append(all, h), flatten(h.Next)...)
	}
	return all
}

// worstOf returns "" if there are no hops.
func worstOf(hops []*Hop) (worst cdni.State) {
	for i, h := range hops {
		if state := cmp.Or(h.State, cdni.Failed); i == 0 || slices.Index(worseLast, state) > slices.Index(worseLast, worst) {
			worst = state
		}
	}
	return worst
}

// addLink bends each link to its own right, so that two in opposite directions do not meet. One that goes back, or stays in its column, must clear the boxes between.
func (p *page) addLink(title, label string, hops []*Hop, from, to point, boxWidth float64) {
	span := to - from
	bend := 0.0
	switch {
	case real(span) == 0:
		bend = 2 * boxWidth * (1 - rowHeight/(0.1*rowHeight+cmplx.Abs(span)))
	case real(span) < 0:
		bend = min(cmplx.Abs(span)/6, 1.7*rowHeight)
	}
	control := from + span/2 + span/complex(cmplx.Abs(span), 0)*complex(0, bend)
	start, end := rim(from, control, boxWidth), rim(to, control, boxWidth)
	about, style := []string{title}, "dashed"
	for _, h := range hops {
		about, style = append(about, h.summary()), ""
	}
	p.addf(`<g class="%s"><title>%s</title>`, worstOf(hops), strings.Join(about, "; "))
	p.addArrow(start, control, end, style)
	if label != "" {
		at := (start + 2*control + end) / 4 // This is the middle of the curve.
		p.addf(`<text class="label" x="%.0f" y="%.0f">%s</text>`, real(at), imag(at)+4, label)
	}
	p.addf(`</g>`)
}

// rim returns where a line from the centre of a box to a point leaves the box.
func rim(centre, towards point, boxWidth float64) point {
	d := towards - centre
	return centre + d*complex(min((boxWidth/2+2)/math.Abs(real(d)), (boxHeight/2+2)/math.Abs(imag(d))), 0)
}

// addArrow draws a curve that is pulled towards a control point.
func (p *page) addArrow(start, control, end point, style string) {
	back := (control - end) / complex(cmplx.Abs(control-end), 0)
	left, right := end+back*(9+4i), end+back*(9-4i)
	p.addf(`<path class="%s" d="M%s Q%s %s"/><polygon points="%[4]s %s %s"/>`, style, xy(start), xy(control), xy(end), xy(left), xy(right))
}

func xy(at point) string { return fmt.Sprintf("%.1f,%.1f", real(at), imag(at)) }

func (p *page) addBox(n *Node, hops []*Hop, centre point, width float64) {
	x, y, below, corner := real(centre), imag(centre), n.Kind, 4
	if len(hops) > 1 {
		below += ", " + text.Count(len(hops), "trigger")
	}
	if n.Kind != transit {
		corner = 18
	}
	p.addf(`<g class="%s"><title>%s, %s; faults: %s</title>`, worstOf(hops), n.Name, n.PID, flow(reflect.ValueOf(n.Faults)))
	p.addf(`<rect x="%.0f" y="%.0f" width="%.0f" height="%.0f" rx="%d"/>`, x-width/2, y-boxHeight/2, width, boxHeight, corner)
	p.addf(`<text x="%.0f" y="%.0f">%s</text><text class="label" x="%.0[1]f" y="%.0[4]f">%s</text></g>`, x, y-3, n.Name, y+12, below)
}
