package integration

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tcdn/tcdn/cdni"
)

func TestAPURGEIsKnownByItsAddress(t *testing.T) {
	t.Parallel()
	for from, want := range map[string]int{"127.0.0.0/8": http.StatusOK, "192.0.2.7": http.StatusUnauthorized} {
		end, address := newEdge(t, "AS64501:0", cdni.V1).up(t), freeAddress(t)
		newProcess(t, "AS64500:0").configure(fmt.Sprintf(`purge: {listen: %q}
upstreams: [{name: cms, pid: "AS64496:1", hosts: [w.test], token: t, purge-from: [%s]}]
downstreams: [{%s}]`, address, from, end.entry("end"))).start()
		if got := send(t, "PURGE", "http://"+address+"/a", "Host: w.test", "Origin: https://page.test"); got != http.StatusUnauthorized {
			t.Errorf("a web page got %d", got)
		}
		if got := send(t, "PURGE", "http://"+address+"/a", "Host: w.test", "X-Forwarded-For: 192.0.2.7"); got/100 != 4 {
			t.Errorf("a forwarded request got %d", got)
		}
		got := send(t, "PURGE", "http://"+address+"/a", "Host: w.test", "Prefer: wait=60")
		if got != want || (len(end.Jobs()) == 1) != (want == http.StatusOK) {
			t.Errorf("with purge-from %s: %d, and %d triggers were sent on", from, got, len(end.Jobs()))
		}
	}
}
