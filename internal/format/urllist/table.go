package urllist

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// table is a spreadsheet's export.
type table struct {
	rows []row
	// first is the index of the first row with a URL. Those above it are headings.
	first  int
	headed bool
	err    error
}

type row struct {
	line  int
	cells []string
}

func (r row) cell(i int) string {
	if i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// findTable returns nil unless the file shows itself to be a table, or a column
// is asked for. A comma alone shows nothing, since URLs have commas too.
func findTable(data, column string) *table {
	var found, best *table
	for _, separator := range separators {
		t := split(data, separator)
		if t.first < 0 {
			continue
		}
		row := t.rows[t.first]
		t.headed = t.first > 0 && len(t.rows[t.first-1].cells) > 1
		marked := separator == '\t' || !isURL(row.cells[0]) || strings.HasPrefix(trim(lineAt(data, row.line)), `"`)
		if (len(row.cells) > 1 && t.headed || row.width() > 1 && marked) && (found == nil || t.likelier(found)) {
			found = t
		}
		if column != "" && (best == nil || len(row.cells) > len(best.rows[best.first].cells)) {
			best = t
		}
	}
	if found != nil && column == "" {
		found.checkSeparator(data)
	}
	return cmp.Or(found, best)
}

const separators = "\t,;|"

// firstURL returns the first cell that has one.
func (t *table) firstURL() string {
	cells := t.rows[t.first].cells
	return cells[slices.IndexFunc(cells, isURL)]
}

// likelier compares two readings of a file. A title may hold any separator, and
// a URL all but a tab. So a heading decides, and then a URL that has none.
func (t *table) likelier(other *table) bool {
	switch {
	case strings.Contains(t.firstURL(), "\t"):
		return false
	case t.headed != other.headed:
		return t.headed
	}
	return strings.ContainsAny(other.firstURL(), separators) && !strings.ContainsAny(t.firstURL(), separators)
}

// checkSeparator finds a file with no heading whose tab may be a part of a title:
// each URL in it would then have the start of a further column at its end.
func (t *table) checkSeparator(data string) {
	if t.headed || t.err != nil || !strings.Contains(lineAt(data, t.rows[t.first].line), "\t") {
		return
	}
	for _, r := range t.rows[t.first:] {
		if !isURL(r.cells[0]) || !strings.ContainsAny(r.cells[0], separators) {
			return
		}
	}
	t.err = problem{t.rows[t.first].line, "it is not clear whether the tab or the other separator ends the URL; give the file a heading"}
}

func lineAt(data string, number int) string { return strings.SplitN(data, "\n", number+1)[number-1] }

func split(data string, separator rune) *table {
	r := csv.NewReader(strings.NewReader(data))
	r.Comma, r.FieldsPerRecord, r.LazyQuotes, r.TrimLeadingSpace = separator, -1, true, separator != '\t'
	t := &table{first: -1}
	for {
		cells, err := r.Read()
		if err != nil {
			if e, ok := errors.AsType[*csv.ParseError](err); ok {
				t.err = problem{e.Line, e.Err.Error()}
			} else if !errors.Is(err, io.EOF) {
				t.err = err
			}
			return t
		}
		for i := range cells {
			cells[i] = trim(cells[i])
		}
		// "#" alone heads a column of numbers, and starts no comment.
		if strings.Join(cells, "") == "" || strings.HasPrefix(cells[0], "#") && (len(cells[0]) > 1 || t.first >= 0) || strings.HasPrefix(cells[0], "sep=") {
			continue
		}
		if t.first < 0 && slices.ContainsFunc(cells, isURL) {
			t.first = len(t.rows)
		}
		line, _ := r.FieldPos(0)
		t.rows = append(t.rows, row{line, cells})
	}
}

// column returns the URLs in the column named or, with no name, in the only one that has any.
func (t *table) column(name string) (entries, skipped []entry, err error) {
	if t.err != nil {
		return nil, nil, t.err
	}
	at, err := t.choose(name)
	if err != nil {
		return nil, nil, err
	}
	start := slices.IndexFunc(t.rows, func(r row) bool { return mayBeAddress().MatchString(r.cell(at)) })
	if start < 0 {
		return nil, nil, problem{t.rows[t.first].line, fmt.Sprintf("column %d has no URLs", at+1)}
	}
	for i, r := range t.rows {
		switch {
		case i < start-1:
			skipped = append(skipped, entry{r.line, strings.Join(r.cells, " ")})
		case i < start || start > 0 && slices.Equal(r.cells, t.rows[start-1].cells): // Joined exports repeat their heading.
		case start > 0 && len(t.rows[start-1].cells) > 1 && r.width() > len(t.rows[start-1].cells):
			return nil, nil, problem{r.line, "this row has more cells than the heading; put a URL with a separator in it in quotes"}
		case r.cell(at) != "":
			entries = append(entries, entry{r.line, r.cell(at)})
		}
	}
	return entries, skipped, nil
}

// width leaves out the empty cells at the end.
func (r row) width() int {
	n := len(r.cells)
	for n > 0 && r.cells[n-1] == "" {
		n--
	}
	return n
}

func (t *table) choose(name string) (int, error) {
	first, heading := t.rows[t.first], row{}
	if t.first > 0 {
		heading = t.rows[t.first-1]
	}
	if name != "" {
		if i := slices.IndexFunc(heading.cells, func(cell string) bool { return strings.EqualFold(cell, name) }); i >= 0 {
			return i, nil
		}
		if n, err := strconv.Atoi(name); err == nil && n > 0 {
			return n - 1, nil
		}
		return 0, problem{max(heading.line, 1), fmt.Sprintf("no column is headed %q; the headings are %q", name, heading.cells)}
	}
	at := slices.IndexFunc(first.cells, isURL)
	for _, r := range t.rows[t.first:] {
		for i, cell := range r.cells {
			if i != at && strings.Contains(cell, "://") {
				return 0, problem{r.line, fmt.Sprintf("columns %d and %d both have URLs; choose one with --column", min(i, at)+1, max(i, at)+1)}
			}
		}
	}
	return at, nil
}
