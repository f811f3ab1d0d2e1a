package dropin

import (
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tcdn/tcdn/rewrite"
)

// Tenant is the upstream that a client acts for.
type Tenant struct {
	Name string
	Owns rewrite.Scope
	// Zones has the hosts of each ID. If it is nil, any ID stands for OnlyHost, unless that is empty.
	Zones    map[string][]string
	OnlyHost string
	// AcceptProcessed lets a trigger that is only processed count as completed.
	AcceptProcessed bool
}

// zone is what a vendor calls a service, a zone, a distribution or a CP code.
type zone struct {
	id    string
	hosts []string
}

func (t Tenant) zone(id string) (zone, error) {
	missing := "%.64q is not among the zones of the upstream %s; tcdn's operator can add it, with its hosts"
	switch {
	case t.Zones[id] != nil:
		return zone{id, t.Zones[id]}, nil
	case t.Zones == nil && t.OnlyHost != "":
		return zone{id, []string{t.OnlyHost}}, nil
	case t.Zones == nil:
		missing = "it is not known which hosts %.64q stands for, since the upstream %s has several; tcdn's operator can say so in its zones"
	}
	return zone{}, &Error{Status: http.StatusNotFound, Code: "NoSuchDistribution", Detail: fmt.Sprintf(missing, id, t.Name)}
}

// zones returns those that can be listed, in order.
func (t Tenant) zones() (all []zone) {
	if t.Zones == nil && t.OnlyHost != "" {
		return []zone{{t.Name, []string{t.OnlyHost}}}
	}
	for _, id := range slices.Sorted(maps.Keys(t.Zones)) {
		all = append(all, zone{id, t.Zones[id]})
	}
	return all
}

// name returns the domain that all of its hosts are in, as a site's owner would call it, or else its first host.
func (z zone) name() string {
	for domain := strings.TrimPrefix(z.hosts[0], "www."); strings.Contains(domain, "."); _, domain, _ = strings.Cut(domain, ".") {
		if z.isIn(domain) {
			return domain
		}
	}
	return z.hosts[0]
}

func (z zone) isIn(domain string) bool {
	return !slices.ContainsFunc(z.hosts, func(host string) bool { return !strings.HasSuffix("."+host, "."+domain) })
}

// named returns the zones that a client may mean by a name. It is given none of several that are only in that domain, since it would take the first.
func (t Tenant) named(name string) []zone {
	name = strings.ToLower(name)
	exact := slices.DeleteFunc(t.zones(), func(z zone) bool { return z.name() != name && !slices.Contains(z.hosts, name) })
	if within := slices.DeleteFunc(t.zones(), func(z zone) bool { return !z.isIn(name) }); len(exact) == 0 && len(within) == 1 {
		return within
	}
	return exact
}

// paged returns a page of a list, counted from one. Clients read on until one is empty.
func paged(all []zone, query url.Values) (some []zone, page, size int) {
	number := func(name string, otherwise int) int {
		if n, err := strconv.ParseUint(query.Get(name), 10, 15); err == nil && n > 0 {
			return int(n)
		}
		return otherwise
	}
	page, size = number("page", 1), number("per_page", max(len(all), 1))
	return all[min((page-1)*size, len(all)):min(page*size, len(all))], page, size
}
