package config

import (
	"slices"
	"strings"

	"github.com/tcdn/tcdn/rewrite"
)

// hostIndex finds the scopes that may meet another, so that thousands of tenants need not be compared in pairs.
type hostIndex struct {
	// at has the scopes with an entry for a host or a wildcard, and under those with one below a wildcard.
	at, under map[string][]int
}

func newHostIndex() hostIndex { return hostIndex{map[string][]int{}, map[string][]int{}} }

func hostOf(p rewrite.Prefix) string {
	host, _, _ := strings.Cut(p.String(), "/")
	return host
}

// wildcardsOver returns each wildcard that has a host.
func wildcardsOver(host string) []string {
	all := []string{"*"}
	for i := range len(host) {
		if host[i] == '.' {
			all = append(all, "*"+host[i:])
		}
	}
	return all
}

// add files a scope under a number.
func (x hostIndex) add(scope rewrite.Scope, number int) {
	for _, p := range scope {
		host := hostOf(p)
		x.at[host] = append(x.at[host], number)
		for _, wildcard := range wildcardsOver(host) {
			x.under[wildcard] = append(x.under[wildcard], number)
		}
	}
}

// near returns, in order, the numbers of those that have a host in common with a scope.
func (x hostIndex) near(scope rewrite.Scope) (numbers []int) {
	for _, p := range scope {
		host := hostOf(p)
		numbers = slices.Concat(numbers, x.at[host], x.under[host])
		for _, wildcard := range wildcardsOver(host) {
			numbers = append(numbers, x.at[wildcard]...)
		}
	}
	slices.Sort(numbers)
	return slices.Compact(numbers)
}
