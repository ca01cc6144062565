// Package pattern finds the files of a torrent that a user's pattern names, as in get --only.
package pattern

import (
	"errors"
	"path"
	"strings"

	"hither/internal/wire/text"
)

// ErrNoMatch is the error for a well-formed pattern that names no file. Like every error
// here, it reads on from the pattern.
var ErrNoMatch = errors.New("matches no file in the torrent")

// Files is a list of files, ready to be matched against many patterns. The zero value is empty.
type Files struct{ files []file }

// A file holds each form in which a path is compared.
type file struct {
	index     int
	path      string
	printable string // as inspect prints it
	slashed   string // with each backslash as a slash
	below     string // slashed, without the top folder
	base      string
}

// Add appends a file, whose path starts with the torrent's name. Match knows it by index.
func (f *Files) Add(index int, elements []string) {
	joined := strings.Join(elements, "/")
	slashed := toSlashes(joined)
	f.files = append(f.files, file{index, joined, text.Printable(joined), slashed, withoutTop(slashed), path.Base(joined)})
}

// Match returns the indexes of the files that pattern names, under the most literal
// reading of it that names any.
func (f *Files) Match(pattern string) ([]int, error) {
	slashed := toSlashes(pattern)
	name := strings.Trim(strings.TrimPrefix(slashed, "./"), "/")
	readings := []func(*file) bool{
		func(f *file) bool { return f.path == pattern || f.printable == pattern },
		func(f *file) bool { return isAtOrBelow(f.slashed, name) },
		func(f *file) bool { return isAtOrBelow(f.below, name) },
		func(f *file) bool { return f.base == slashed },
		func(f *file) bool {
			if !strings.Contains(slashed, "/") {
				return matchGlob(name, f.base, false)
			}
			folder := strings.HasSuffix(slashed, "/")
			return matchGlob(name, f.path, folder) || matchGlob(name, withoutTop(f.path), folder)
		},
	}
	for _, names := range readings {
		var matches []int
		for i := range f.files {
			if names(&f.files[i]) {
				matches = append(matches, f.files[i].index)
			}
		}
		if len(matches) > 0 {
			return matches, nil
		}
	}
	if _, err := path.Match(name, ""); err != nil {
		return nil, errors.New("is no path in the torrent, and as a glob it has a bad [...]")
	}
	return nil, ErrNoMatch
}

// matchGlob reports whether glob matches file or, if folder is set, a folder above it.
func matchGlob(glob, file string, folder bool) bool {
	if !folder {
		matched, _ := path.Match(glob, file) // Match reports a bad glob
		return matched
	}
	last := strings.LastIndexByte(file, '/')
	return last >= 0 && (matchGlob(glob, file[:last], false) || matchGlob(glob, file[:last], true))
}

func isAtOrBelow(file, name string) bool {
	rest, ok := strings.CutPrefix(file, name)
	return ok && (rest == "" || rest[0] == '/')
}

// withoutTop returns file without the torrent's folder. A lone file has none.
func withoutTop(file string) string { return file[strings.IndexByte(file, '/')+1:] }

func toSlashes(s string) string { return strings.ReplaceAll(s, `\`, "/") }
