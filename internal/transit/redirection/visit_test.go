package redirection

import (
	"net/http"
	"net/netip"
	"slices"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
	"github.com/tcdn/tcdn/internal/transit/signing"
)

// watch signs a URI with studio's key, and returns where a user agent that asks for it is sent.
func (f *fixture) watch(uri, container string) string {
	f.t.Helper()
	key, err := f.config.Upstreams[0].Signing.Set.Signing("")
	testassert.Must(f.t, err)
	signed, err := key.Sign(uri, signing.Attribute, &signing.Claims{Container: &container})
	testassert.Must(f.t, err)
	result, refusal := f.Redirect(f.t.Context(), &HTTPRequest{Client: viewer, URI: signed, Method: http.MethodGet, Version: "HTTP/1.1"})
	if refusal != nil {
		f.t.Fatal(refusal)
	}
	return result.HTTP.Location
}

// acceptedAtEast returns the URIs, of a location itself and some others, for which east takes the location's token.
func (f *fixture) acceptedAtEast(location string, others ...string) []string {
	bare, token, _ := signing.Cut(location, signing.Attribute)
	v := signing.Verifier{Keys: signing.Fixed(f.config.Downstreams[0].Signing.Set), Issuers: []string{ownPID}}
	return slices.DeleteFunc(append([]string{bare}, others...), func(uri string) bool {
		_, err := v.Verify(f.t.Context(), token, uri, netip.Addr{})
		return err != nil
	})
}

func TestAViewerAndAPurgeSpellAnObjectAlike(t *testing.T) {
	t.Parallel()
	const film, filmAtEast = "https://w.test/films/a%7e%c3%a9", "https://east.cdn.test/w.test/films/a"
	f := newFixture(t, `upstreams: [{name: studio, pid: "AS64496:1", hosts: [w.test], signing: {keys: studio.jwks, hosts: [w.test/films/]}}]
downstreams: [{@east, signing: east.jwks}]`)
	for _, container := range []string{signing.Hash(film), `regex:https://w\.test/films/.*`} {
		testassert.Equal(t, container, f.acceptedAtEast(f.watch(film, container), filmAtEast+"~%C3%A9"), []string{filmAtEast + "%7e%c3%a9", filmAtEast + "~%C3%A9"})
	}
}

func TestAWideTokenOpensNothingOfANeighbours(t *testing.T) {
	t.Parallel()
	f := newFixture(t, `upstreams:
  - {name: studio, pid: "AS64496:1", token: s, hosts: [w.test], signing: studio.jwks}
  - {name: news, pid: "AS64497:1", token: n, hosts: [n.test]}
downstreams: [{@direct, signing: east.jwks, redirection: {direct: true, https: true}, rewrite: [{from: w.test, to: e.test/s/}, {from: n.test, to: e.test/n/}]}]`)
	for _, container := range []string{"regex:.*", "regex:https://[a-z.]*/.*a"} {
		accepted := f.acceptedAtEast(f.watch("https://w.test/films/a", container), "https://e.test/s/a", "https://e.test/n/a", "https://e.test/s/../n/a", "https://n.test/a")
		testassert.Equal(t, container, accepted, []string{"https://e.test/s/films/a", "https://e.test/s/a"})
	}
}
