package scenario

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/transit/signing"
)

func jwks(name string) string {
	secret := sha256.Sum256([]byte(name))
	return fmt.Sprintf(`{"keys":[{"kty":"oct","kid":%q,"k":%q}]}`, name, base64.RawURLEncoding.EncodeToString(secret[:]))
}

func (w *world) keys(name string) *signing.Keys {
	keys, err := signing.ParseKeys([]byte(jwks(name)))
	w.must(err)
	return keys
}

// keyFiles makes "@NAME-keys" the path of a set with the key of that name, and returns their folder.
func (w *world) keyFiles(names ...string) string {
	dir := w.TempDir()
	for _, name := range names {
		w.must(os.WriteFile(filepath.Join(dir, name), []byte(jwks(name)), 0o600))
		w.entries = append([]string{"@" + name + "-keys", filepath.Join(dir, name)}, w.entries...)
	}
	return dir
}

func (w *world) sign(name, uri, claims string) string {
	key, err := w.keys(name).Signing("")
	w.must(err)
	signed, err := key.Sign(uri, signing.Attribute, new(decode[signing.Claims](w, "{"+claims+"}")))
	w.must(err)
	return signed
}

// accepts returns those of some URIs for which the holder of a key takes the token in a location.
func (w *world) accepts(name, location string, uris ...string) (taken []string) {
	bare, token, _ := signing.Cut(location, signing.Attribute)
	v := signing.Verifier{Keys: signing.Fixed(w.keys(name)), Issuers: []string{transit}}
	for _, uri := range append([]string{bare}, uris...) {
		if _, err := v.Verify(w.Context(), token, uri, netip.Addr{}); err == nil {
			taken = append(taken, uri)
		}
	}
	return taken
}

const (
	signingStudio = "\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test], signing: {keys: @studio-keys, hosts: [w.test/films/]}}]"
	anyURI        = `"cdniuc":"regex:.*"`
	film          = "https://w.test/films/a"
	filmAtEast    = "https://east.cdn.test/w.test/films/a"
)

// RFC 9246, sections 4.3 and 5.1.
func TestProtectedContentGoesOnlyWithATokenAndOnlyWhereOneIsEnforced(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("west")
		east := w.router("east")
		east.change(func() { east.scope, east.cacheControl = "0.0.0.0/0", "max-age=60" })
		w.keyFiles("studio", "east")
		p := w.tcdn("downstreams: [{@west}, {@east, signing: @east-keys}]" + signingStudio)
		one := `"cdniuc":"` + signing.Hash(film) + `"`
		a := p.post("/ri", byHTTP(viewer, w.sign("studio", film, one)))
		r := decode[redirected](w, a.body)
		same(w, "taken at east", w.accepts("east", r.HTTP.Location, filmAtEast+"2"), []string{filmAtEast})
		same(w, "its lifetime and scope", append(r.Scope.IPRange, a.header.Get("Cache-Control")), []string{"private, no-cache"})
		same(w, "what east was asked for", decode[redirection](w, east.asked()[0]).HTTP["cs-uri"], film)
		same(w, "left for the upstream to sign", p.where(byHTTP(viewer, film)), filmAtEast)
		same(w, "open content", p.watch(page).header.Get("Location"), atWest)

		// The answer is cached by now, which lets nobody past.
		for uri, want := range map[string]string{
			film: "500", "https://W.test:443/%66ilms/a": "500", "https://w.test/x/../films/a": "500", w.sign("east", film, one): "400",
			w.sign("studio", film+"2", one): "411", w.sign("studio", film, `"exp":1`): "404", w.sign("studio", film, `"aud":["AS1:1"]`): "403",
		} {
			a := p.watch(uri)
			w.contains(uri, fmt.Sprint(a.code, " ", a.body[max(0, strings.Index(a.body, "(s-")):]), "403 (s-uri-signing "+want)
		}
		same(w, "forged, at /ri", p.where(byHTTP(viewer, w.sign("east", film, one))), "403 error 400")
		for _, entry := range p.logged().All() {
			if line := fmt.Sprint(entry.ContextMap()); strings.Contains(line, "eyJ") {
				w.Errorf("a token is logged: %s", line)
			}
		}
		p.restart("downstreams: [{@west}]" + signingStudio)
		same(w, "with no CDN that enforces", p.where(byHTTP(viewer, w.sign("studio", film, one))), "500 error 505")
	})
}

// RFC 9246, section 2.1.7.
func TestANonceIsGoodOnceForEachObjectEvenAcrossARestart(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		w.keyFiles("studio", "east")
		file := "downstreams: [{@east, signing: @east-keys}]" + strings.Replace(signingStudio, "keys:", "nonce-lifetime: 1h, keys:", 1)
		p := w.tcdn(file)
		once := func(uri string) int { return p.watch(w.sign("studio", uri, anyURI+`,"jti":"n"`)).code }
		east.says("502 down")
		same(w, "with nowhere to go", once(film), http.StatusServiceUnavailable)
		east.says("")
		codes, counts := make(chan int), map[int]int{}
		for range 10 {
			go func() { codes <- once(film) }()
		}
		for range 10 {
			counts[<-codes]++
		}
		same(w, "ten at once", counts, map[int]int{302: 1, 403: 9})
		p.restart(file)
		same(w, "again, spelled otherwise, and for another", []int{once(film), once("https://w.test/films/%61"), once(film + "2")}, []int{403, 403, 302})
		w.pass(59 * time.Minute)
		same(w, "within nonce-lifetime", once(film), http.StatusForbidden)
		w.pass(2 * time.Minute)
		same(w, "once it is forgotten, since the token has no exp", once(film), http.StatusFound)
	})
}

// RFC 9246, section 3.
func TestAPlayerGoesFromSegmentToSegmentByCookie(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		east := w.router("east")
		w.keyFiles("studio", "east")
		p := w.tcdn("downstreams: [{@east, signing: @east-keys}]" + signingStudio)
		a := p.watch(w.sign("studio", film+"/index.m3u8", fmt.Sprint(`"cdniuc":"regex:https://w\\.test/films/a/.*","cdnistt":1,"cdniets":10,"cdnistd":2,"exp":`, time.Now().Unix()+10)))
		next := func(uri string) answer {
			cookie, err := http.ParseSetCookie(a.header.Get("Set-Cookie"))
			w.must(err)
			same(w, "the cookie's path", cookie.Path, "/films/a")
			return p.watch(uri, "Cookie: other=1; "+cookie.Name+"="+cookie.Value)
		}
		for i := range 5 {
			w.pass(6 * time.Second)
			segment := fmt.Sprintf("/%d.ts", i)
			a = next(film + segment)
			same(w, "taken at east", w.accepts("east", a.header.Get("Location"), filmAtEast+"/9.ts", filmAtEast+"2/9.ts"), []string{filmAtEast + segment, filmAtEast + "/9.ts"})
		}
		same(w, "a cookie went on", strings.Contains(fmt.Sprint(east.asked()), "cookie"), false)
		same(w, "another film", next(film+"2/0.ts").code, http.StatusForbidden)
		w.pass(10 * time.Second)
		same(w, "after a pause", next(film+"/5.ts").code, http.StatusForbidden)
	})
}

func TestKeysChangeOnBothSidesWithNoReload(t *testing.T) {
	t.Parallel()
	run(t, func(w *world) {
		w.router("east")
		dir, served := w.keyFiles("east"), w.shelf("", map[string]string{})
		const file = "downstreams: [{@east, signing: @east-keys}]\nupstreams: [{name: studio, pid: \"" + studio + "\", hosts: [w.test], signing: \"http://127.0.0.1:7000/keys\"}]"
		p := w.tcdn(file)
		by := func(name string) answer {
			w.pass(time.Second)
			return p.watch(w.sign(name, film, anyURI))
		}
		same(w, "with no keys yet", by("old").code, http.StatusServiceUnavailable)
		served.put("/keys", jwks("old"))
		same(w, "old and new", []int{by("old").code, by("new").code}, []int{302, 403})
		served.put("/keys", jwks("new"))
		w.must(os.WriteFile(filepath.Join(dir, "east"), []byte(jwks("east2")), 0o600))
		same(w, "by east's new key", w.accepts("east2", by("new").header.Get("Location")), []string{filmAtEast})
		served.put("/keys", "")
		w.must(p.Reload(p.load(file)))
		w.pass(time.Hour)
		same(w, "old and new, with their server away", []int{by("old").code, by("new").code}, []int{403, 302})
	})
}
