package remote

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/tcdn/tcdn/internal/testassert"
)

func TestALinkThatWouldExposeItsTokenOrCannotWorkIsRefused(t *testing.T) {
	notPEM := filepath.Join(t.TempDir(), "file")
	testassert.Must(t, os.WriteFile(notPEM, []byte("\ufeffsecret\r\n"), 0o600))
	for _, c := range []struct {
		link Link
		want string
	}{
		{Link{URL: "https://cdn.test", Token: " secret "}, "token secret"},
		{Link{URL: "http://127.0.0.1:8080", TokenFile: notPEM}, "token secret"},
		{Link{URL: "http://cdn.test", Token: "secret", AllowHTTP: true}, "token secret"},
		{Link{URL: "http://cdn.test", Token: "secret"}, "the token would go to cdn.test without TLS"},
		{Link{URL: "cdn.test"}, "the server must be a URL"},
		{Link{URL: "https://me:secret@cdn.test"}, "use --token"},
		{Link{URL: "https://cdn.test", Token: "a\nb"}, "an HTTP header cannot carry"},
		{Link{URL: "https://cdn.test", TokenFile: notPEM + "2"}, "--token-file: "},
		{Link{URL: "https://cdn.test", CA: notPEM}, "holds no PEM certificate"},
		{Link{URL: "https://cdn.test", Cert: notPEM}, "--cert and --key must be a pair"},
	} {
		client, err := c.link.Client()
		got := fmt.Sprint(err)
		if err == nil {
			got = "token " + client.Token
		}
		testassert.Says(t, fmt.Sprintf("%+v", c.link), got, c.want)
	}
}
