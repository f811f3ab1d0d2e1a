package terminal

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/operator/control"
	"github.com/tcdn/tcdn/internal/operator/inspect"
)

// Replicas adds a line for each.
func Replicas(p *text.Page, replicas []control.Replica) {
	rows := [][]string{{"REPLICA", "VERSION", "CONFIG", "CONDITION"}}
	for _, r := range replicas {
		version, _, _ := strings.Cut(r.Version, " ")
		rows = append(rows, []string{cmp.Or(r.Name, fmt.Sprint("number ", r.ID)), cmp.Or(version, "-"), cmp.Or(r.Digest, "-"), r.Condition})
	}
	p.Table("", rows)
}

// Reload adds how one has gone, at each replica.
func Reload(p *text.Page, r *control.Reload) {
	for _, problem := range r.Problems {
		p.Addf("%s", problem)
	}
	if r.Refused {
		p.Addf("reload refused; the old config stays in force")
	} else {
		p.Addf("reloaded")
	}
	if len(r.Replicas) > 1 {
		Replicas(p, r.Replicas)
	}
	if !control.Agree(r.Replicas) {
		p.Addf("the replicas now have different configs; give them the same files, and reload again")
	}
}

// Customers adds a line for each, and the faults of those that are left out.
func Customers(p *text.Page, list *control.List) {
	if len(list.Customers) == 0 {
		p.Addf("no customer is stored; tcdn admin customer apply stores one")
		return
	}
	rows := [][]string{{"CUSTOMER", "HOSTS", "OWN DOWNSTREAMS", "CHANGED", "BY"}}
	for _, c := range list.Customers {
		rows = append(rows, []string{c.Name, text.Few(c.Hosts), cmp.Or(text.Few(c.Downstreams), "-"), c.Changed.UTC().Format(time.RFC3339), c.By})
	}
	p.Table("", rows)
	for _, c := range list.Customers {
		for _, fault := range c.LeftOut {
			p.Addf("left out: %s", fault)
		}
	}
}

// Outcome adds what a change of a customer has done.
func Outcome(p *text.Page, o *control.Outcome) {
	for _, d := range o.Differences {
		switch {
		case d.Was == "":
			p.Addf("+ %s: %s", d.Key, d.Is)
		case d.Is == "":
			p.Addf("- %s: %s", d.Key, d.Was)
		default:
			p.Addf("~ %s: %s -> %s", d.Key, d.Was, d.Is)
		}
	}
	for _, warning := range o.Warnings {
		p.Addf("%s", warning)
	}
	if o.DryRun {
		p.Addf("%s would be %s; this was a dry run", o.Name, o.Result)
	} else {
		p.Addf("%s is %s", o.Name, o.Result)
	}
	if o.Token != "" {
		p.Addf("its new token, which is not shown again: %s", o.Token)
	}
	if o.Lagging() != nil {
		p.Addf("that is stored, and not yet in force at every replica:")
	}
	if o.Lagging() != nil || slices.ContainsFunc(o.Replicas, func(r control.Replica) bool { return r.Silent }) {
		Replicas(p, o.Replicas)
	}
}

// UsageRows are those of an answer.
type UsageRows struct {
	Rows []inspect.UsageRow `json:"usage"`
}

// Usage adds the rows, and their sums.
func Usage(p *text.Page, u *UsageRows) {
	if len(u.Rows) == 0 {
		p.Addf("no downstream has been sent anything in that time")
		return
	}
	var sum inspect.UsageRow
	rows := [][]string{{"DAY (UTC)", "UPSTREAM", "DOWNSTREAM", "TRIGGERS", "ITEMS", "REQUESTS"}}
	add := func(r inspect.UsageRow) {
		rows = append(rows, []string{r.Day, r.Upstream, r.Downstream, fmt.Sprint(r.Triggers), fmt.Sprint(r.Items), fmt.Sprint(r.Requests)})
	}
	for _, r := range u.Rows {
		add(r)
		sum.Day, sum.Triggers, sum.Items, sum.Requests = "in all", sum.Triggers+r.Triggers, sum.Items+r.Items, sum.Requests+r.Requests
	}
	add(sum)
	p.Table("", rows)
}
