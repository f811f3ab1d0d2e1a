package exchange

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
)

// peer redirects to what follows ?to=, and notes each request.
type peer struct {
	name string
	seen *[]string
}

func (p peer) RoundTrip(r *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(r.Body)
	*p.seen = append(*p.seen, strings.TrimSpace(fmt.Sprintln(p.name, r.Method, r.URL.Host, string(body), r.Header.Get("Authorization"))))
	resp := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(strings.NewReader("0123456789"))}
	if to, ok := strings.CutPrefix(r.URL.RawQuery, "to="); ok {
		resp.StatusCode = http.StatusFound
		resp.Header.Set("Location", strings.Replace(to, "itself", "?to=itself", 1))
	}
	return resp, err
}

func TestARedirectKeepsTheRequestAndLeavesTheTokenAtHome(t *testing.T) {
	const first = "home POST a.test x Bearer t"
	for _, c := range []struct{ to, want string }{
		{"/moved", first + "; " + first},
		{"https://A.test:443/", first + "; home POST A.test:443 x Bearer t"},
		{"https://b.test/", first + "; elsewhere POST b.test x"},
		{"http://a.test/", first + "; it leads from HTTPS to a URL without TLS"},
		{"itself", strings.Repeat(first+"; ", maxRedirects+1) + "it redirects more than 5 times"},
	} {
		var seen []string
		link := Link{Origins: []string{"https://a.test/triggers"}, Token: "t", Home: peer{"home", &seen}, Elsewhere: peer{"elsewhere", &seen}}
		if _, err := link.Do(Request(t.Context(), http.MethodPost, "https://a.test", "/?to="+c.to, []byte("x"))); err != nil {
			seen = append(seen, err.Error())
		}
		if got := strings.Join(seen, "; "); got != c.want {
			t.Errorf("a redirect to %s gave %q, want %q", c.to, got, c.want)
		}
	}
}

func TestAnAnswerThatIsTooLargeIsMarkedAsCut(t *testing.T) {
	link := Link{Direct: true, Home: peer{seen: new([]string)}}
	for most, cut := range map[int64]bool{9: true, 10: false} {
		if a, err := link.DoUpTo(Request(t.Context(), http.MethodGet, "https://a.test", "/", []byte("x")), most); err != nil || a.Cut != cut {
			t.Errorf("10 bytes with room for %d gave %+v, %v", most, a, err)
		}
	}
}
