package integration

import (
	"io/fs"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/tcdn/tcdn/internal/config"
	"github.com/tcdn/tcdn/internal/driver/kinds"
)

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile("../" + path)
	must(t, err)
	return string(data)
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

func TestTheConfigInTheReadmeLoads(t *testing.T) {
	t.Parallel()
	_, rest, _ := strings.Cut(read(t, "README.md"), "```yaml\n")
	file, _, _ := strings.Cut(rest, "```")
	if _, problems := kinds.Parse("README.md", []byte(file), func(string) (string, bool) { return "x", true }); problems != nil {
		t.Error(problems)
	}
}
