package internal

import (
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"
)

// This test only checks types, which takes seconds. Compiling every dependency for another
// system would take minutes.
func TestTypesCheckForOtherSystems(t *testing.T) {
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	ours := func(path string) bool { return strings.HasPrefix(path, root+string(filepath.Separator)) }
	parse := func(fset *token.FileSet, path string, src []byte) (*ast.File, error) {
		file, err := parser.ParseFile(fset, path, src, parser.SkipObjectResolution)
		if err == nil && !ours(path) {
			for _, decl := range file.Decls {
				if f, ok := decl.(*ast.FuncDecl); ok {
					// Only the signatures of a dependency's functions matter here.
					f.Body = nil
				}
			}
		}
		return file, err
	}
	for system, arch := range map[string]string{"darwin": "arm64", "windows": "amd64"} {
		loaded, err := packages.Load(&packages.Config{
			Mode: packages.NeedName | packages.NeedImports | packages.NeedDeps | packages.NeedTypes | packages.NeedSyntax,
			Dir:  root, Env: append(os.Environ(), "GOOS="+system, "GOARCH="+arch, "CGO_ENABLED=0"), ParseFile: parse,
		}, ".", "./cmd/...", "./internal/...")
		if err != nil || len(loaded) == 0 {
			t.Fatalf("loaded %d packages for %s: %v", len(loaded), system, err)
		}
		for _, p := range loaded {
			for _, fault := range p.Errors {
				t.Errorf("%s: %v", system, fault)
			}
		}
	}
}
