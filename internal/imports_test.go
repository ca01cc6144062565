// Package internal holds the tests of how the packages below it fit together.
package internal

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// layers lists the folders of internal from the top down. A package may import from its
// own folder and from those that come after it.
var layers = []string{
	"cli", "api", "daemon", "server", "doctor", "demo", "sim", "agent", "engine",
	"discovery", "origin", "transport", "locate", "store", "content", "wire", "core", "base",
}

// forbidden lists the imports that point down, and would still break a rule of the design.
var forbidden = map[string][]string{
	// The simulator runs the decisions of the core, and has no real sockets or disks.
	"sim": {"agent", "engine", "discovery", "origin", "transport", "store"},
}

const prefix = "hither/internal/"

func eachSource(t *testing.T, root string, visit func(path string, file *ast.File, imports []string)) {
	t.Helper()
	seen := 0
	err := filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		var imports []string
		for _, spec := range file.Imports {
			imported, _ := strconv.Unquote(spec.Path.Value)
			imports = append(imports, imported)
		}
		seen++
		visit(filepath.ToSlash(path), file, imports)
		return nil
	})
	if err != nil || seen == 0 {
		t.Fatalf("read %d files under %s: %v", seen, root, err)
	}
}

func TestImportsPointOneWay(t *testing.T) {
	eachSource(t, ".", func(path string, _ *ast.File, imports []string) {
		from, _, _ := strings.Cut(path, "/")
		if !slices.Contains(layers, from) {
			t.Errorf("%s: add %s to layers", path, from)
		}
		for _, imported := range imports {
			rest, ours := strings.CutPrefix(imported, prefix)
			to, _, _ := strings.Cut(rest, "/")
			if ours && slices.Index(layers, to) < slices.Index(layers, from) || slices.Contains(forbidden[from], to) && ours {
				t.Errorf("%s imports %s", path, imported)
			}
		}
	})
}

func TestTheCoreIsPure(t *testing.T) {
	impure := []string{"os", "io/fs", "net", "net/http", "syscall", "sync", "sync/atomic", "context", "math/rand", "crypto/rand", "hash/maphash"}
	clock := []string{"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"}
	eachSource(t, "core", func(path string, file *ast.File, imports []string) {
		for _, imported := range imports {
			if slices.Contains(impure, imported) {
				t.Errorf("%s imports %s", path, imported)
			}
		}
		ast.Inspect(file, func(n ast.Node) bool {
			switch n := n.(type) {
			case *ast.GoStmt:
				t.Errorf("%s starts a goroutine", path)
			case *ast.SelectorExpr:
				pkg, _ := n.X.(*ast.Ident)
				if pkg != nil && (pkg.Name == "time" && slices.Contains(clock, n.Sel.Name) || pkg.Name == "rand" && n.Sel.Name != "Rand") {
					t.Errorf("%s uses %s.%s", path, pkg.Name, n.Sel.Name)
				}
			}
			return true
		})
	})
}
