package google

import (
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/driver/purgeapi"
)

func TestOnlyARuleForEverythingHasNeitherHostNorTag(t *testing.T) {
	for target, want := range map[purgeapi.Target]string{
		{Kind: purgeapi.URL, Host: "w.test", Rest: "/a"}:     `{"host":"w.test","path":"/a"}`,
		{Kind: purgeapi.Prefix, Host: "w.test", Rest: "/d/"}: `{"host":"w.test","path":"/d/*"}`,
		{Kind: purgeapi.Tag, Rest: "news"}:                   `{"cacheTags":["news"]}`,
		{Kind: purgeapi.Everything}:                          `{"path":"/*"}`,
	} {
		group, values, err := Name("Google", target)
		if err != nil {
			t.Fatal(err)
		}
		if got := strings.TrimSpace(string(Rule(purgeapi.Call{Group: group, Values: values}))); got != want {
			t.Errorf("%+v is %s, want %s", target, got, want)
		}
	}
}

func TestWhatGoogleWouldReadAsMoreHasNoName(t *testing.T) {
	for _, target := range []purgeapi.Target{
		{Kind: purgeapi.Tag, Rest: "status=200"},
		{Kind: purgeapi.Tag},
		{Kind: purgeapi.URL, Host: "w.test", Rest: "/d/*"},
		{Kind: purgeapi.URL, Host: "w.test", Rest: "/d/%2a"},
		{Kind: purgeapi.URL, Host: "w.test", Rest: "/a?v=1"},
		{Kind: purgeapi.Prefix, Host: "w.test", Rest: "/d"},
	} {
		if _, values, err := Name("Google", target); err == nil {
			t.Errorf("%+v is named %q", target, values)
		}
	}
}
