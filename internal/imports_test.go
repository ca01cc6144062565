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
	"cli", "api", "daemon", "server", "doctor", "runtimes", "demo", "sim", "pull", "agent", "engine",
	"fleet", "discovery", "origin", "transport", "locate", "store", "content", "wire", "core", "base",
}

// forbidden lists the imports that point down, and would still break a rule of the design.
var forbidden = map[string][]string{
	// The simulator runs the decisions of the core, and has no real sockets or disks.
	"sim": {"agent", "engine", "fleet", "discovery", "origin", "transport", "store"},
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

// eachSelector visits every use of a name from another package, such as time.Now.
func eachSelector(file *ast.File, visit func(pkg, name string)) {
	for n := range ast.Preorder(file) {
		if selector, ok := n.(*ast.SelectorExpr); ok {
			if pkg, ok := selector.X.(*ast.Ident); ok {
				visit(pkg.Name, selector.Sel.Name)
			}
		}
	}
}

// The test also follows the core's imports into base, where a lock or a clock could hide.
func TestTheCoreIsPure(t *testing.T) {
	impure := []string{"os", "io/fs", "net", "net/http", "syscall", "sync", "sync/atomic", "context", "math/rand", "crypto/rand", "hash/maphash"}
	clock := []string{"Now", "Since", "Until", "Sleep", "After", "AfterFunc", "Tick", "NewTimer", "NewTicker"}
	folders := []string{"core"}
	for i := 0; i < len(folders); i++ {
		eachSource(t, folders[i], func(path string, file *ast.File, imports []string) {
			for _, imported := range imports {
				if slices.Contains(impure, imported) {
					t.Errorf("%s imports %s", path, imported)
				}
				if folder := strings.TrimPrefix(imported, prefix); strings.HasPrefix(folder, "base/") && !slices.Contains(folders, folder) {
					folders = append(folders, folder)
				}
			}
			for n := range ast.Preorder(file) {
				if _, ok := n.(*ast.GoStmt); ok {
					t.Errorf("%s starts a goroutine", path)
				}
			}
			eachSelector(file, func(pkg, name string) {
				if pkg == "time" && slices.Contains(clock, name) || pkg == "rand" && name != "Rand" {
					t.Errorf("%s uses %s.%s", path, pkg, name)
				}
			})
		})
	}
}

// A socket that is opened any other way would ignore --interface and the block list. The
// servers are not nodes, and have neither.
func TestANodeHasOneDialer(t *testing.T) {
	bypasses := map[string][]string{
		"net":  {"Dial", "Dialer", "DialTimeout", "DialTCP", "DialUDP", "DefaultResolver", "LookupHost", "LookupIP"},
		"tls":  {"Dial", "Dialer"},
		"http": {"DefaultClient", "DefaultTransport", "Get", "Head", "Post"},
	}
	eachSource(t, ".", func(path string, file *ast.File, _ []string) {
		eachSelector(file, func(pkg, name string) {
			if slices.Contains(bypasses[pkg], name) && path != "transport/dialer.go" && !strings.HasPrefix(path, "server/") {
				t.Errorf("%s uses %s.%s; dial through transport.Dialer", path, pkg, name)
			}
		})
	})
}
