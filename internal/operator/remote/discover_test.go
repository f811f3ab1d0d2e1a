package remote

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/tcdn/tcdn/cdni"
	"github.com/tcdn/tcdn/internal/testassert"
	tt "github.com/tcdn/tcdn/internal/transit/transittest"
)

func TestARootAndADialectAreFoundFromAnOrigin(t *testing.T) {
	for _, c := range []struct {
		docs    map[string]string
		dialect cdni.Dialect
		want    string
	}{
		{map[string]string{"/v1/triggers": `{"triggers":[]}`, "/v2/triggers": `{"collections":[]}`}, "", "/v2/triggers v2"},
		{map[string]string{"/v1/triggers": `{"triggers":[]}`, "/v2/triggers": `{"collections":[]}`}, cdni.Ext, "/v1/triggers ext"},
		{map[string]string{"/OC/CI/V2/triggers": `{"coll-state":[]}`}, "", "/OC/CI/V2/triggers svta"},
		{map[string]string{"/v2/triggers": "<html>", "/": `{"triggers":[]}`}, "", "/ v1"},
		{map[string]string{"/": "<html>"}, "", "does not answer as a CI/T server"},
	} {
		client := clientOf(tt.NewOrigin(c.docs), c.dialect)
		client.Root = origin
		err := Discover(t.Context(), client)
		testassert.Says(t, fmt.Sprint(c.docs), fmt.Sprintf("%s %s; %v", client.Root, client.Dialect, err), c.want)
	}
}

func TestDiscoveryStopsAtARefusalAndNamesTheRemedy(t *testing.T) {
	err := Discover(t.Context(), clientOf(&tt.Origin{Status: http.StatusUnauthorized}, ""))
	testassert.Says(t, "the error", fmt.Sprint(err), "give a token with --token")
}
