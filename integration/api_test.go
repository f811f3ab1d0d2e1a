package integration

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

var releasing = flag.Bool("release", false, "add today's exported API to testdata/released/api.txt")

// Some exported types are aliases of internal ones. apidiff takes those for changed, and does not
// look inside them. So each fact of the released API is a line in a file, and must stay true.
func TestTheReleasedAPIIsKept(t *testing.T) {
	t.Parallel()
	const module, file = "github.com/tcdn/tcdn/", "testdata/released/api.txt"
	public := []string{strings.TrimSuffix(module, "/"), module + "cascade", module + "cdni", module + "loopguard", module + "rewrite", module + "store"}
	listed, err := exec.CommandContext(t.Context(), "go", append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}"}, public...)...).Output()
	must(t, err)
	exports := map[string]string{}
	for line := range strings.Lines(string(listed)) {
		path, export, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = export
	}
	packages := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	var facts []string
	for _, path := range public {
		pkg, err := packages.Import(path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if object := pkg.Scope().Lookup(name); object.Exported() {
				facts = append(facts, factsOf(pkg.Name()+"."+name, object)...)
			}
		}
	}
	kept, err := os.ReadFile(file)
	must(t, err)
	for line := range strings.Lines(string(kept)) {
		if line = strings.TrimSpace(line); !slices.Contains(facts, line) {
			t.Errorf("no longer true: %s", line)
		}
	}
	if slices.Sort(facts); *releasing && !t.Failed() {
		must(t, os.WriteFile(file, []byte(strings.Join(facts, "\n")+"\n"), 0o600))
	}
}

// spelling leaves out which of tcdn's packages a type is in, and the names of parameters.
func spelling(t types.Type) string {
	f, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, func(p *types.Package) string {
			if strings.HasPrefix(p.Path(), "github.com/tcdn/") {
				return ""
			}
			return p.Name()
		})
	}
	list := func(all *types.Tuple) (spelled []string) {
		for v := range all.Variables() {
			spelled = append(spelled, spelling(v.Type()))
		}
		return spelled
	}
	params := list(f.Params())
	if last := len(params) - 1; f.Variadic() {
		params[last] = "..." + strings.TrimPrefix(params[last], "[]")
	}
	return strings.TrimSuffix(fmt.Sprintf("func(%s) (%s)", strings.Join(params, ", "), strings.Join(list(f.Results()), ", ")), " ()")
}

func factsOf(name string, object types.Object) (facts []string) {
	t := types.Unalias(object.Type())
	switch object := object.(type) {
	case *types.Const:
		return []string{name + " " + spelling(t) + " = " + object.Val().ExactString()}
	case *types.Var, *types.Func:
		return []string{name + " " + spelling(t)}
	}
	if facts = []string{name + " is a type"}; types.Comparable(t) {
		facts = append(facts, name+" is comparable")
	}
	for _, of := range []struct {
		name string
		types.Type
	}{{name, t}, {"*" + name, types.NewPointer(t)}} {
		for method := range types.NewMethodSet(of.Type).Methods() {
			if m := method.Obj(); m.Exported() {
				facts = append(facts, of.name+"."+m.Name()+" "+spelling(m.Type()))
			}
		}
	}
	switch under := t.Underlying().(type) {
	case *types.Struct:
		for field := range under.Fields() {
			if field.Exported() {
				facts = append(facts, name+"."+field.Name()+" "+spelling(field.Type()))
			}
		}
	case *types.Interface:
		// One more method would break those who implement it, unless nobody else can.
		if !slices.ContainsFunc(slices.Collect(under.Methods()), func(m *types.Func) bool { return !m.Exported() }) {
			facts = append(facts, fmt.Sprintf("%s has %d methods", name, under.NumMethods()))
		}
	default:
		facts = append(facts, name+" is "+spelling(under))
	}
	return facts
}
