package purgeapi

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/tcdn/tcdn/cascade"
	"github.com/tcdn/tcdn/internal/driver"
	"github.com/tcdn/tcdn/internal/format/text"
	"github.com/tcdn/tcdn/internal/lazy"
	"github.com/tcdn/tcdn/rewrite"
)

// ProbeResult is what a probe has learnt.
type ProbeResult struct {
	// Detail says what is known to work.
	Detail   string
	Warnings []string
	// Domains is the vendor's list of what the service delivers, where a first "*" stands for
	// any start. It is empty if the API has no such list, or if DomainsErr says why it could not be read.
	Domains    []string
	DomainsErr error
}

// Warn adds what the operator should know, though purges work.
func (p *ProbeResult) Warn(format string, args ...any) {
	p.Warnings = append(p.Warnings, fmt.Sprintf(format, args...))
}

// Probe implements driver.Driver.
func (d *Driver) Probe(ctx context.Context) []driver.Finding {
	p, err := d.api.Probe(ctx)
	if err != nil {
		return []driver.Finding{{Err: err}}
	}
	if p.DomainsErr != nil {
		p.Warn("its domains could not be read, so hosts was not compared with them: %v", p.DomainsErr)
	} else if err := p.compare(d.config.hosts()); err != nil {
		return []driver.Finding{{Err: err}}
	}
	d.trySettings(ctx, &p)
	findings := []driver.Finding{{Detail: p.Detail}}
	for _, warning := range p.Warnings {
		findings = append(findings, driver.Finding{Warning: warning})
	}
	return findings
}

// samplePurges has a purge of each kind that settings may defeat.
var samplePurges = []struct {
	name string
	Target
}{
	{"by URL", Target{Kind: URL, Host: "example.com", Rest: "/a.css?v=1"}},
	{"of a page such as /news/", Target{Kind: URL, Host: "example.com", Rest: "/news/"}},
	{"of a folder", Target{Kind: Prefix, Host: "example.com", Rest: "/img/"}},
	{"by tag", Target{Kind: Tag, Rest: "news"}},
}

// trySettings warns of each kind of purge that would fail or be in doubt, by the settings of now. It gives each cause once.
func (d *Driver) trySettings(ctx context.Context, p *ProbeResult) {
	anywhere, _ := rewrite.ParseScope("*") // It is one.
	a := adapter{Driver: d, order: cascade.Order{Own: &anywhere, Alone: true}}
	read := sync.OnceValue(func() Zone {
		r, _ := d.readings.read(ctx, d.api) // Without the settings, each Effect says that.
		return r.Zone
	})
	said := map[string]bool{"": true}
	for _, sample := range samplePurges {
		if _, _, err := d.names(sample.Target); err != nil {
			continue
		}
		if d.defaultEffect(sample.Target).Depends {
			a.zone = read()
		}
		switch _, r, err := a.resolve(sample.Target); {
		case err != nil && !said[err.Error()]:
			said[err.Error()] = true
			p.Warn("a purge %s will fail: %v", sample.name, err)
		case !said[r.doubt]:
			said[r.doubt] = true
			p.Warn("%s", r.doubt)
		}
	}
}

// givenByVendor finds the names that come with a service, which viewers seldom use.
var givenByVendor = lazy.Regexp(`\.(cloudfront\.net|azurefd\.net|b-cdn\.net|fastly\.net|gcdn\.co)$`)

// compare holds the hosts that tcdn would purge against the vendor's own list. A purge of any other would do nothing.
func (p *ProbeResult) compare(hosts []string) error {
	if len(p.Domains) == 0 {
		return nil
	}
	apart := func(names, from []string) []string {
		names = slices.Compact(slices.Sorted(slices.Values(names)))
		return slices.DeleteFunc(names, func(name string) bool {
			return slices.ContainsFunc(from, func(other string) bool { return within(name, other) || within(other, name) })
		})
	}
	if strange := apart(hosts, p.Domains); len(strange) > 0 {
		return fmt.Errorf("it is sent purges for %s, but the vendor lists only %s; correct hosts, rewrite or the ID", abbreviate(strange), abbreviate(p.Domains))
	}
	p.Detail += "; the vendor lists each of its hosts"
	unused := slices.DeleteFunc(apart(p.Domains, hosts), func(name string) bool {
		return givenByVendor().MatchString(name) || strings.HasPrefix(name, "*") || slices.Contains(p.Domains, "*."+name)
	})
	if len(unused) > 0 {
		p.Detail += ", and " + abbreviate(unused) + " too, for which no purge is sent"
	}
	return nil
}

// within ignores case and ports.
func within(name, domain string) bool {
	bare := func(host string) string {
		if i := strings.LastIndex(host, ":"); i > strings.LastIndex(host, "]") {
			host = host[:i]
		}
		return strings.ToLower(host)
	}
	suffix, wild := strings.CutPrefix(bare(domain), "*")
	return bare(name) == suffix || wild && strings.HasSuffix(bare(name), suffix)
}

func abbreviate(names []string) string {
	const most = 5
	if len(names) > most {
		names = append(names[:most:most], text.Count(len(names)-most, "other"))
	}
	return text.And(names)
}
