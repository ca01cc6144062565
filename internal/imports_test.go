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

// mayImport lists, for each top folder, the others that it may use.
var mayImport = map[string][]string{
	"core":      {},
	"wire":      {"core"},
	"store":     {"filelimit", "wire", "core"},
	"filelimit": {"core"},
	"watch":     {},
	"nap":       {},
	"locate":    {"watch", "wire", "core"},
	"node":      {"filelimit", "nap", "serve", "watch", "store", "locate", "wire", "core"},
	"serve":     {},
	"tracker":   {"filelimit", "nap", "serve", "locate", "store", "watch", "wire", "core"},
	"isp":       {"filelimit", "nap", "serve", "watch", "locate", "wire", "core"},
	"shield":    {"filelimit", "serve", "locate", "wire", "core"},
	"client":    {"node", "store", "wire", "core"},
	"doctor":    {"filelimit", "nap", "node", "store", "locate", "wire", "core"},
	"daemon":    {"filelimit", "nap", "doctor", "client", "node", "serve", "store", "watch", "wire", "core"},
	"demo":      {"node", "store", "locate", "wire", "core"},
	"sim":       {"locate", "wire", "core"},
	"cli":       {"filelimit", "daemon", "doctor", "client", "demo", "sim", "isp", "shield", "tracker", "serve", "watch", "node", "store", "locate", "wire", "core"},
}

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
		allowed, listed := mayImport[from]
		if !listed {
			t.Errorf("%s: add %s to mayImport", path, from)
		}
		for _, imported := range imports {
			rest, ours := strings.CutPrefix(imported, "hither/internal/")
			if to, _, _ := strings.Cut(rest, "/"); ours && to != from && !slices.Contains(allowed, to) {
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
