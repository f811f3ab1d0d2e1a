package capture

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/tcdn/tcdn/internal/format/text"
)

func TestALogGivesItsExchangesInTheOrderThatTheyBegan(t *testing.T) {
	var log Log
	now := time.Now()
	log.Add(&Exchange{Method: "second", Began: now.Add(time.Second)})
	log.Add(&Exchange{Method: "first", Began: now})
	if all, dropped := log.Exchanges(); len(all) != 2 || all[0].Method != "first" || dropped != 0 {
		t.Errorf("got %v and %d", all, dropped)
	}
}

func TestNoPartOfAnExchangeHasAToken(t *testing.T) {
	const signed = "https://w.test/a?URISigningPackage=hunter2"
	r := httptest.NewRequest(http.MethodPost, signed, nil)
	r.Header.Set("Authorization", "Bearer hunter2")
	x := Begin("a", "b", r, []byte(`{"cs-uri":"`+signed+`"}`))
	x.End(&http.Response{StatusCode: http.StatusFound, Header: http.Header{"Location": {signed}}}, []byte("go to "+signed), nil)
	if got := string(text.JSON(x)); strings.Contains(got, "hunter2") || strings.Count(got, "https://w.test/a?") != 4 {
		t.Error(got)
	}
}
