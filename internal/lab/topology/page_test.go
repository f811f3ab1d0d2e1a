package topology

import (
	"encoding/xml"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
)

func TestThePageIsSelfContainedAndHasNoTokenOrMarkupOfAUsers(t *testing.T) {
	t.Parallel()
	r := run(t, parsed(t, `
about: <script>alert(1)</script>
nodes:
  - {name: studio, kind: upstream, to: [hub]}
  - {name: hub, kind: tcdn, to: [{node: edge, dialect: v1}]}
  - {name: edge, kind: cache, faults: {refuses: img}}
triggers:
  - name: '"><img src=x onerror=alert(1)>'
    urls: ["https://w.test/<img>?token=hunter2"]
    expect: {gone: ["https://w.test/<img>?token=hunter2"]}
`))
	page := string(r.lab.HTML(r.Result))
	for _, want := range []string{"&lt;script&gt;alert(1)", "&lt;img src=x", "FAIL", "<svg", "v1", "201 failed", "POST", "ci-trigger-status"} {
		if !strings.Contains(page, want) {
			t.Errorf("it lacks %s", want)
		}
	}
	for _, secret := range []string{"hunter2", "from-studio", "from-hub"} {
		if strings.Contains(page, secret) {
			t.Errorf("it has %s", secret)
		}
	}
	var targets, links []string
	for _, e := range elementsOf(t, page) {
		if slices.Contains([]string{"script", "img", "link", "iframe"}, e.Name.Local) {
			t.Errorf("it has a %s", e.Name.Local)
		}
		for _, a := range e.Attr {
			switch a.Name.Local {
			case "id":
				targets = append(targets, "#"+a.Value)
			case "href", "src":
				links = append(links, a.Value)
			}
		}
	}
	if len(links) < 4 || slices.ContainsFunc(links, func(link string) bool { return !slices.Contains(targets, link) }) {
		t.Errorf("it has links to %v, and the targets %v", links, targets)
	}
}

// elementsOf also shows that each element is closed, since it reads the page as XML.
func elementsOf(t *testing.T, page string) (all []xml.StartElement) {
	t.Helper()
	for decoder := xml.NewDecoder(strings.NewReader(page)); ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			return all
		} else if err != nil {
			t.Fatal(err)
		}
		if e, ok := token.(xml.StartElement); ok {
			all = append(all, e)
		}
	}
}
