package integration

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// layers has the lowest first. A package is in the layer with the longest name that it is or is
// below. It may import from that layer and from earlier ones. docs/design/architecture.md shows them.
var layers = strings.Fields(`
	internal/testsize internal/testdir internal/testassert internal/lazy internal/bell internal/budget internal/transfer internal/exchange cdni rewrite loopguard
	store/internal/engine store/internal/bolt store/internal/postgres store
	cascade/indirect cascade/internal/plan cascade/internal/machine cascade/internal/lane cascade/internal/loop cascade
	internal/format internal/transit/peer internal/transit/footprint internal/transit/signing
	internal/config internal/driver internal/transit internal/operator internal/server internal/node
	. configs docs internal/lab cmd
	cascade/internal/model cascade/internal/transcript internal/scenario integration`)

func layerOf(folder string) int {
	if folder == "." {
		return slices.Index(layers, folder)
	}
	for ; folder != "."; folder = path.Dir(folder) {
		if i := slices.Index(layers, folder); i >= 0 {
			return i
		}
	}
	return -1
}

// sources calls each for every file that is no test, with what it imports.
func sources(t *testing.T, each func(name string, file *ast.File, imports []string)) {
	must(t, fs.WalkDir(os.DirFS(".."), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, read(t, name), parser.SkipObjectResolution)
		must(t, err)
		var imports []string
		for _, spec := range file.Imports {
			imported, err := strconv.Unquote(spec.Path.Value)
			must(t, err)
			imports = append(imports, imported)
		}
		each(name, file, imports)
		return nil
	}))
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	sources(t, func(name string, _ *ast.File, imports []string) {
		own := layerOf(path.Dir(name))
		if own < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, imported := range imports {
			imported, ours := strings.CutPrefix(imported, "github.com/tcdn/tcdn/")
			if ours && layerOf(imported) > own {
				t.Errorf("%s imports %s", name, imported)
			}
		}
	})
}

func TestThePlanAndTheMachineArePure(t *testing.T) {
	t.Parallel()
	impure := strings.Fields(`os io net net/http sync sync/atomic crypto/rand go.uber.org/zap
		time.Now time.Since time.Until time.Sleep time.After time.AfterFunc time.NewTimer time.NewTicker
		rand.Int rand.IntN rand.N rand.Uint64 rand.Float64 maphash.MakeSeed uuid.New uuid.NewV7 store.Store store.Tx`)
	seen := 0
	sources(t, func(name string, file *ast.File, used []string) {
		if folder := path.Dir(name); folder != "cascade/internal/plan" && folder != "cascade/internal/machine" {
			return
		}
		seen++
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.GoStmt, *ast.ChanType:
				t.Errorf("%s has a goroutine or a channel", name)
			case *ast.SelectorExpr:
				if from, ok := node.X.(*ast.Ident); ok {
					used = append(used, from.Name+"."+node.Sel.Name)
				}
			}
		}
		for _, word := range used {
			if slices.Contains(impure, word) {
				t.Errorf("%s uses %s", name, word)
			}
		}
	})
	if seen == 0 {
		t.Error("they have moved")
	}
}
