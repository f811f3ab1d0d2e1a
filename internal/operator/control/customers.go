package control

import (
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/tcdn/tcdn/internal/format/yamlfile"
)

// ErrNoCustomer is for a name that no stored customer has.
var ErrNoCustomer = errors.New("no stored customer has that name; one that is in the config's files is changed there")

// Summary is a stored customer without its entries.
type Summary struct {
	Name    string    `json:"name"`
	ETag    string    `json:"etag"`
	Changed time.Time `json:"changed"`
	By      string    `json:"by"`
	// Upstreams and Downstreams are names, and Hosts what those upstreams own.
	Upstreams   []string `json:"upstreams"`
	Downstreams []string `json:"downstreams"`
	Hosts       []string `json:"hosts"`
	// LeftOut has the faults for which it is not in force here, if it is not.
	LeftOut []string `json:"left-out,omitempty"`
}

// List is every stored customer, in the order of their names.
type List struct {
	Customers []Summary `json:"customers"`
}

func (c *customer) etag() string {
	if c == nil {
		return ""
	}
	return `"` + strconv.FormatInt(c.Revision, 10) + `"`
}

// current is the state with the customers that the store has now, so that a portal reads its own write at any replica.
func (p *Plane) current() (*state, error) {
	s, _, err := p.withStored()
	return s, err
}

// List returns the stored customers.
func (p *Plane) List() (*List, error) {
	s, err := p.current()
	list := &List{}
	for _, name := range slices.Sorted(maps.Keys(s.customers)) {
		c := s.customers[name]
		summary := Summary{Name: name, ETag: c.etag(), Changed: c.Changed.Time(), By: c.By, LeftOut: s.leftOut[name]}
		for _, v := range c.document.Values() {
			if into := map[[2]string]*[]string{
				{"upstreams", "name"}: &summary.Upstreams, {"upstreams", "hosts"}: &summary.Hosts, {"downstreams", "name"}: &summary.Downstreams,
			}[[2]string{v.List, v.Key}]; into != nil {
				*into = append(*into, v.Text)
			}
		}
		list.Customers = append(list.Customers, summary)
	}
	return list, err
}

// Show returns a customer's entries with masks for its secrets, as Apply takes them, and its ETag.
func (p *Plane) Show(name string) (entries jsontext.Value, etag string, _ error) {
	s, err := p.current()
	switch c := s.customers[name]; {
	case err != nil:
		return nil, "", err
	case c == nil:
		return nil, "", ErrNoCustomer
	case c.document == nil:
		return jsontext.Value("{}"), c.etag(), nil
	default:
		return c.document.Map(p.masks.Shown).JSON(), c.etag(), nil
	}
}

// Difference is a value that a change adds, removes or replaces. A secret is a mask in both.
type Difference struct {
	Key string `json:"key"`
	Was string `json:"was,omitempty"`
	Is  string `json:"is,omitempty"`
}

// differences takes nil for a customer that is not there. The values of a list are compared wherever in it they are.
func (p *Plane) differences(was, is *yamlfile.Attachment) (all []Difference) {
	type value struct{ path, text string }
	lacking := func(in, other *yamlfile.Attachment) []yamlfile.Value {
		has := map[value]bool{}
		for _, v := range other.Values() {
			has[value{v.Path(), v.Text}] = true
		}
		return slices.DeleteFunc(in.Values(), func(v yamlfile.Value) bool { return has[value{v.Path(), v.Text}] })
	}
	removed := map[string][]int{}
	for i, v := range lacking(was, is) {
		all, removed[v.Path()] = append(all, Difference{Key: v.Path(), Was: p.masks.Shown(v)}), append(removed[v.Path()], i)
	}
	for _, v := range lacking(is, was) {
		if places := removed[v.Path()]; len(places) > 0 {
			all[places[0]].Is, removed[v.Path()] = p.masks.Shown(v), places[1:]
		} else {
			all = append(all, Difference{Key: v.Path(), Is: p.masks.Shown(v)})
		}
	}
	return all
}
