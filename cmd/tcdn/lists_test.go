package main

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/tcdn/tcdn/cdni"
)

// selected returns the URLs that a purge with these arguments names, or its error.
func selected(t *testing.T, stdin, args string) string {
	var f selectionFlags
	cmd := &cobra.Command{}
	f.add(cmd)
	cmd.SetContext(t.Context())
	cmd.SetIn(strings.NewReader(stdin))
	if err := cmd.ParseFlags(strings.Fields(args)); err != nil {
		t.Fatal(err)
	}
	trigger, err := f.trigger(cmd, cdni.Purge, cmd.Flags().Args())
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(trigger.Specs[0].Values)
}

func TestFlagsForADeploy(t *testing.T) {
	for _, c := range [][3]string{
		{"index.html", "--from - --base https://w.test/d --index a --index index.html", "[https://w.test/d/index.html https://w.test/d/ https://w.test/d]"},
		{"index.html", "--from - --base https://w.test/ --index index.html", "[https://w.test/index.html https://w.test/]"},
		{"", "https://w.test/d/i --index i", "[https://w.test/d/i https://w.test/d/ https://w.test/d]"},
		{"", "https://w.test/a --from - --allow-empty", "[https://w.test/a]"},
		{"", "--from - --base https://w.test", "--allow-empty"},
		{"img/*", "--from - --base https://w.test", "--prefix"},
		{"a", "--from - --base https://w.test/?v=1", "a query"},
		{"a", "--from - --base w.test", "--base"},
		{"a", "--from - --base=", "--base"},
		{"a", "--from - --base https://w.test --base https://v.test", "only once"},
		{"", "https://w.test/a --base https://w.test", "needs --from"},
		{"", "https://w.test/a --index d/i", "--index"},
		{"", "--tag a --index i", "--index"},
	} {
		if got := selected(t, c[0], c[1]); !strings.Contains(got, c[2]) {
			t.Errorf("%s: got %s, want %s", c[1], got, c[2])
		}
	}
}

func TestAnEmptyListThatIsAllowedSendsNothing(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the server was asked") }))
	defer server.Close()
	var out, notes bytes.Buffer
	cmd := sendCommand(cdni.Purge, "")
	cmd.SetIn(strings.NewReader(""))
	cmd.SetOut(&out)
	cmd.SetErr(&notes)
	cmd.SetArgs([]string{"--from", "-", "--allow-empty", "--json", "--server", server.URL})
	if err := cmd.Execute(); err != nil || out.String() != "{}\n" || !strings.Contains(notes.String(), "nothing was sent") {
		t.Errorf("got %v, %q, %q", err, &out, &notes)
	}
}

func TestSitemapsAreFetchedWithoutTheToken(t *testing.T) {
	t.Setenv("TCDN_TOKEN", "secret")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.Header.Get("Authorization") != "":
			t.Error("credentials were sent")
		case r.URL.Path == "/index":
			_, _ = fmt.Fprintf(w, "<sitemapindex><sitemap><loc>http://%s/%s</loc></sitemap></sitemapindex>", r.Host, r.URL.RawQuery)
		case r.URL.Path == "/moved":
			http.Redirect(w, r, "/pages", http.StatusFound)
		case r.URL.Path == "/pages":
			_, _ = fmt.Fprint(w, "<urlset><url><loc>https://w.test/a</loc></url></urlset>")
		default:
			http.NotFound(w, r)
		}
	}))
	defer server.Close()
	for child, want := range map[string]string{"moved": "[https://w.test/a]", "absent": "HTTP 404"} {
		if got := selected(t, "", "--allow-empty --from "+server.URL+"/index?"+child); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", child, got, want)
		}
	}
}
