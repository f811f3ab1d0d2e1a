package inspect

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
	"github.com/tcdn/tcdn/store"
)

// UsageRow is what one downstream has taken for one upstream in a UTC day.
type UsageRow struct {
	Day        string `json:"day"`
	Upstream   string `json:"upstream"`
	Downstream string `json:"downstream"`
	Triggers   int64  `json:"triggers"`
	Items      int64  `json:"items"`
	Requests   int64  `json:"requests"`
}

// UsageQuery selects rows. Both days are included.
type UsageQuery struct {
	From, To store.Day
	// Upstream is an ID, or empty for all.
	Upstream string
	// Summed gives each day one row, which names no downstream.
	Summed bool
}

// UpstreamFor returns the ID of an upstream, which may have been removed since it ran up its usage.
func (r *Reader) UpstreamFor(name string) (string, error) {
	var id string
	var names []string
	for _, p := range r.Cascade.Peers().Upstreams {
		names = append(names, p.Name)
		if p.Name == name && !p.Removed {
			return p.ID, nil
		} else if p.Removed && p.Name == strings.TrimSuffix(name, " (removed)") {
			id = p.ID
		}
	}
	if id == "" {
		return "", fmt.Errorf("%.64q is not known; %s", name, yamlfile.Suggest(name, names))
	}
	return id, nil
}

// Usage calls write with the rows of a query, by day, upstream and downstream. They can be read only until write returns.
func (r *Reader) Usage(q UsageQuery, write func(Stream[UsageRow]) error) error {
	return r.Store.View(func(tx *store.Tx) error {
		return write(func(each func(UsageRow) error) error {
			var day []UsageRow
			for key, used := range tx.Usage(q.Upstream, q.From, q.To) {
				row := UsageRow{
					key.Day.Start().Format(time.DateOnly), r.Cascade.UpstreamName(key.Upstream), r.Cascade.DownstreamName(key.Downstream),
					used.Triggers, used.Items, used.Requests,
				}
				if len(day) > 0 && day[0].Day != row.Day {
					if err := writeDay(day, q.Summed, each); err != nil {
						return err
					}
					day = day[:0]
				}
				day = append(day, row)
			}
			return writeDay(day, q.Summed, each)
		})
	})
}

func writeDay(rows []UsageRow, summed bool, each func(UsageRow) error) (err error) {
	if summed && len(rows) > 0 {
		sum := UsageRow{Day: rows[0].Day, Upstream: rows[0].Upstream, Downstream: "(all)"}
		for _, row := range rows {
			sum.Triggers, sum.Items, sum.Requests = sum.Triggers+row.Triggers, sum.Items+row.Items, sum.Requests+row.Requests
		}
		return each(sum)
	}
	slices.SortStableFunc(rows, func(a, b UsageRow) int {
		return cmp.Or(cmp.Compare(a.Upstream, b.Upstream), cmp.Compare(a.Downstream, b.Downstream))
	})
	for i := 0; err == nil && i < len(rows); i++ {
		err = each(rows[i])
	}
	return err
}
