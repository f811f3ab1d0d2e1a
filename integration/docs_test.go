package integration

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
)

func contentOf(t *testing.T, path ...string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(path...))
	must(t, err)
	return string(data)
}

// read takes a path in the checkout.
func read(t *testing.T, path string) string {
	t.Helper()
	return contentOf(t, "..", path)
}

func TestTheConformancePageNamesRealTests(t *testing.T) {
	t.Parallel()
	var source strings.Builder
	must(t, fs.WalkDir(os.DirFS(".."), ".", func(path string, d fs.DirEntry, err error) error {
		if path == ".git" && d.IsDir() {
			return fs.SkipDir
		}
		if strings.HasSuffix(path, "_test.go") {
			source.WriteString(read(t, path))
		}
		return err
	}))
	names := regexp.MustCompile(`Test[A-Z]\w+`).FindAllString(read(t, "docs/design/conformance.md"), -1)
	if len(names) == 0 {
		t.Fatal("it names none")
	}
	for _, name := range names {
		if !strings.Contains(source.String(), "func "+name+"(") {
			t.Errorf("there is no %s", name)
		}
	}
}

func TestEveryConfigKeyIsDocumented(t *testing.T) {
	t.Parallel()
	page := read(t, "docs/reference/configuration.md")
	var check func(prefix string, of reflect.Type)
	check = func(prefix string, of reflect.Type) {
		for _, field := range reflect.VisibleFields(of) {
			switch name, _, _ := strings.Cut(field.Tag.Get("key"), ","); {
			case name == "":
			case field.Type.Kind() == reflect.Struct:
				check(prefix+name+".", field.Type)
			case !strings.Contains(page, "`"+prefix+name+"`"):
				t.Errorf("%s is not documented", prefix+name)
			}
		}
	}
	for _, of := range []reflect.Type{reflect.TypeFor[config.Config](), reflect.TypeFor[config.Upstream](), reflect.TypeFor[config.Downstream]()} {
		check("", of)
	}
	for _, k := range kinds.All {
		if k.Keys != nil {
			check("", reflect.TypeOf(k.Keys()).Elem())
		}
	}
}

// pages returns the path of every Markdown file that a reader is given.
func pages(t *testing.T) (all []string) {
	t.Helper()
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md"} {
		found, err := fs.Glob(os.DirFS(".."), pattern)
		must(t, err)
		all = append(all, found...)
	}
	return all
}

var (
	fenced      = regexp.MustCompile("(?ms)^```.*?^```$")
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns those that GitHub makes of a page's headings.
func anchors(page string) (all []string) {
	for _, m := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return all
}

func TestEveryLinkLeadsSomewhereAndEveryPageIsInTheIndex(t *testing.T) {
	t.Parallel()
	link, index := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`), read(t, "docs/README.md")
	for _, from := range pages(t) {
		if below, ok := strings.CutPrefix(from, "docs/"); ok && below != "README.md" && !strings.Contains(index, "("+below+")") {
			t.Errorf("the index lacks %s", from)
		}
		for _, m := range link.FindAllStringSubmatch(fenced.ReplaceAllString(read(t, from), ""), -1) {
			to := from
			if m[1] != "" {
				to = path.Join(path.Dir(from), m[1])
			}
			if _, err := os.Stat("../" + to); err != nil || m[2] != "" && !slices.Contains(anchors(read(t, to)), m[2]) {
				t.Errorf("%s: the link %s leads nowhere", from, m[0][1:])
			}
		}
	}
}

func TestTheRunbookHasASectionForEveryAlert(t *testing.T) {
	t.Parallel()
	var alerts, sections []string
	for _, m := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(read(t, "configs/prometheus/alerts.yaml"), -1) {
		alerts = append(alerts, m[1])
	}
	for _, section := range strings.Split(read(t, "docs/guides/runbook.md"), "\n## ")[1:] {
		name, body, _ := strings.Cut(section, "\n")
		sections = append(sections, name)
		for _, part := range []string{"**Meaning.**", "**Look at**", "**Do.**"} {
			if !strings.Contains(body, part) {
				t.Errorf("%s lacks %s", name, part)
			}
		}
	}
	if len(alerts) == 0 || !slices.Equal(alerts, sections) {
		t.Errorf("the alerts are %v, and the sections %v", alerts, sections)
	}
}
