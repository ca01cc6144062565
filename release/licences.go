package main

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

var licenceName = regexp.MustCompile(`(?i)^((un)?licen[cs]e|copying|notice)`)

// writeLicences collects the licences of Hither, of Go and of every module in the binaries,
// since most of them must accompany each copy. It returns the path of the file.
func writeLicences(ctx context.Context, src checkout, binaries []binary, out string) (string, error) {
	var modules []string
	for _, b := range binaries {
		for _, m := range b.modules {
			modules = append(modules, m.Path)
		}
	}
	slices.Sort(modules)
	listed, err := src.run(ctx, nil, "go", append([]string{"list", "-m", "-f", "{{.}}\t{{.Dir}}", "hither"}, slices.Compact(modules)...)...)
	if err != nil {
		return "", err
	}
	goroot, err := src.run(ctx, nil, "go", "env", "GOROOT")
	if err != nil {
		return "", err
	}

	var text bytes.Buffer
	for line := range strings.SplitSeq(listed+"\nGo's standard library\t"+goroot, "\n") {
		name, dir, _ := strings.Cut(line, "\t")
		terms, err := licenceIn(dir)
		if err != nil {
			return "", fmt.Errorf("the licence of %s: %w", name, err)
		}
		fmt.Fprintf(&text, "==== %s ====\n\n%s\n", name, terms)
	}
	path := filepath.Join(out, "LICENSES.txt")
	return path, os.WriteFile(path, text.Bytes(), 0o666)
}

// licenceIn joins the licences and notices at the top of a module.
func licenceIn(dir string) ([]byte, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var terms []byte
	for _, entry := range entries {
		if entry.IsDir() || !licenceName.MatchString(entry.Name()) {
			continue
		}
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		terms = append(append(terms, data...), '\n')
	}
	if terms == nil {
		return nil, fmt.Errorf("%s has no LICENSE or COPYING file", dir)
	}
	return terms, nil
}
