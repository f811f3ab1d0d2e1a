package text

import (
	"fmt"
	"io"
	"strings"
)

// Page gathers lines for a terminal. Each is made Printable, so that whatever
// a peer has said stays text.
type Page struct{ Lines []string }

// Addf adds one line.
func (p *Page) Addf(format string, args ...any) {
	p.Lines = append(p.Lines, strings.TrimRight(Printable(fmt.Sprintf(format, args...)), " "))
}

// Table adds rows after an indent, with their columns aligned.
func (p *Page) Table(indent string, rows [][]string) {
	var widths []int
	for _, row := range rows {
		for i, cell := range row {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], len([]rune(Printable(cell))))
		}
	}
	for _, row := range rows {
		line := indent
		for i, cell := range row {
			if widths[i] > 0 {
				line += fmt.Sprintf("%-*s  ", widths[i], Printable(cell))
			}
		}
		p.Addf("%s", line)
	}
}

// Flush writes the lines, and forgets them.
func (p *Page) Flush(w io.Writer) error {
	if len(p.Lines) == 0 {
		return nil
	}
	_, err := io.WriteString(w, strings.Join(p.Lines, "\n")+"\n")
	p.Lines = nil
	return err
}
