package main

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// checksums returns the lines that sha256sum --check reads when it is run in the files'
// folder.
func checksums(files []string) (string, error) {
	var lines strings.Builder
	for _, path := range slices.Sorted(slices.Values(files)) {
		data, err := os.ReadFile(path)
		if err != nil {
			return "", err
		}
		fmt.Fprintf(&lines, "%x  %s\n", sha256.Sum256(data), filepath.Base(path))
	}
	return lines.String(), nil
}
