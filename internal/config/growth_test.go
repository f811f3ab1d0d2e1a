package config_test

import (
	"fmt"
	"strings"
	"testing"
)

// numbered repeats a line for each tenant, with its number in place of each "#".
func numbered(count int, line string) string {
	var all strings.Builder
	for i := range count {
		all.WriteString(strings.ReplaceAll(line, "#", fmt.Sprint(i)))
	}
	return all.String()
}

// broker has a tenant for each number, with the keys given, and then the rest.
func broker(count int, keys, rest string) string {
	return "pid: AS64500:0\nupstreams:\n" + numbered(count, "  - {name: t#, pid: 'AS64496:#', token: t#, "+keys+"}\n") + rest
}

func TestTenTimesTheTenantsAllocateAboutTenTimesAsOften(t *testing.T) {
	const ownHost, shared = "hosts: [t#.test]", "downstreams:\n  - {name: d, pid: 'AS64501:0', kind: cit-v2, url: 'https://d.test'}\n"
	zones := func(n int, hosts string) string {
		return "downstreams:\n" + numbered(n, "  - {name: z#, kind: fastly, service: S#, token: k#, hosts: ["+hosts+"]}\n")
	}
	cache := func(n int) string {
		return "downstreams:\n  - {name: v, pid: 'AS64501:0', kind: " + varnish + firstNode +
			", hosts: [" + numbered(n, "t#.test, ") + "], rewrite: [" + numbered(n, "{from: t#.test, to: e.example/#}, ") + "]}\n"
	}
	for shape, file := range map[string]func(n int) string{
		"tag prefixes": func(n int) string { return broker(n, ownHost+", ccids: [t#-]", shared) },
		"zones":        func(n int) string { return broker(n, ownHost, zones(n, "t#.test")) },
		"folders":      func(n int) string { return broker(n, "hosts: [w.test/#]", zones(n, "w.test/#")) },
		"wildcards":    func(n int) string { return broker(n, "hosts: ['*.t#.test']", zones(n, "'*.t#.test'")) },
		"rules":        func(n int) string { return broker(n, ownHost, cache(n)) },
		"a reseller": func(n int) string {
			return broker(n, ownHost+", shares: [all]", "  - {name: all, pid: 'AS64497:0', token: all, hosts: ['*.test']}\n"+cache(n))
		},
	} {
		cost := func(n int) float64 {
			text := file(n)
			return testing.AllocsPerRun(1, func() {
				if _, problems := parse(text); problems != "" {
					t.Fatalf("%s: %.300s", shape, problems)
				}
			})
		}
		if few, many := cost(60), cost(600); many > 12*few {
			t.Errorf("%s: %.0f allocations for 60 tenants, and %.0f for 600", shape, few, many)
		}
	}
}

func TestAClashIsFoundAmongManyAndNamesTheEarliest(t *testing.T) {
	const keys = "hosts: [t#.test], ccids: [t#-], purge-from: [10.#.0.0/16], jwt: {keys: 'https://k.test', issuers: [i], subjects: [s#]}"
	for last, want := range map[string]string{
		"token: [t9, t7], hosts: [x.test]":                                                   "token: is also that of t7,",
		"token: x, hosts: [t7.test/a]":                                                       "t7.test/a/ overlaps t7.test of t7,",
		"token: x, hosts: [x.test], ccids: [T7]":                                             `t7 and x would both own the CCIDs that start with "t7-"`,
		"token: x, hosts: [x.test], ccids: [t7-a]":                                           `t7 and x would both own the CCIDs that start with "t7-a"`,
		"token: x, hosts: [x.test], purge-from: [10.7.1.1]":                                  "overlaps that of t7,",
		"token: x, hosts: [x.test], purge-from: [10.6.0.0/15]":                               "overlaps that of t6,",
		"hosts: [x.test], jwt: {keys: 'https://k.test', issuers: [i]}":                       "has an issuer in common with t0,",
		"hosts: [x.test], jwt: {keys: 'https://k.test', issuers: [j, i], subjects: [x, s7]}": "has an issuer in common with t7,",
	} {
		rest := "  - {name: x, pid: 'AS64497:0', " + last + "}\npurge: {listen: '127.0.0.1:0'}\ndownstreams: [{name: d, pid: 'AS64501:0', kind: cit-v2, url: 'https://d.test'}]"
		if _, got := parse(broker(50, keys, rest)); !strings.HasPrefix(got, "f:53: ") || !strings.Contains(got, want) || strings.Contains(got, "\n") {
			t.Errorf("%s: got %q, want only %q", last, got, want)
		}
	}
}
