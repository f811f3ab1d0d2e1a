package conformance

import (
	"os"
	"strings"
	"testing"
)

// tablesOf returns the rows of the tables under each heading of a Markdown page. A row has its cells by their column's name.
func tablesOf(page string) map[string][]map[string]string {
	tables := map[string][]map[string]string{}
	var heading string
	var columns []string
	for line := range strings.Lines(page) {
		switch cells := strings.Split(strings.TrimSpace(line), "|"); {
		case strings.HasPrefix(line, "#"):
			heading, columns = strings.Trim(line, "# \n"), nil
		case strings.HasPrefix(line, "|-"):
		case !strings.HasPrefix(line, "|"):
			columns = nil
		case columns == nil:
			columns = cells
		default:
			row := map[string]string{}
			for i, cell := range cells[:min(len(cells), len(columns))] {
				row[strings.TrimSpace(columns[i])] = strings.TrimSpace(cell)
			}
			tables[heading] = append(tables[heading], row)
		}
	}
	return tables
}

func TestEveryMustHasAFaultOrAReasonWhyItCannotBeSeen(t *testing.T) {
	page, err := os.ReadFile("../../../docs/design/conformance.md")
	if err != nil {
		t.Fatal(err)
	}
	tables := tablesOf(string(page))
	unseen := map[string]bool{}
	for _, row := range tables["What cannot be seen from outside"] {
		if row["Why not"] != "" {
			unseen[row["Requirement"]] = true
		}
	}
	// The other interfaces are not CI/T, and the departures are not requirements.
	for _, heading := range []string{"What cannot be seen from outside", "The other interfaces", "Where tcdn departs from the text"} {
		delete(tables, heading)
	}
	musts := map[string]bool{}
	for _, table := range tables {
		for _, row := range table {
			must := row["Requirement"]
			musts[must] = true
			if planted := len(faultsByRow[must]) > 0; planted == unseen[must] {
				t.Errorf("%q needs either faults in faultsByRow or a reason on the page", must)
			}
		}
	}
	for must := range faultsByRow {
		if !musts[must] {
			t.Errorf("there are faults for %q, which is no row of the page", must)
		}
	}
	for must := range unseen {
		if !musts[must] {
			t.Errorf("there is a reason for %q, which is no row of the page", must)
		}
	}
}
