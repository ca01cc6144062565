// Package pattern finds the files of a torrent that a user's pattern names, as in get --only.
package pattern

import (
	"errors"
	"path"
	"strings"

	"hither/internal/base/text"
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
	if matches := f.matchLiterally(pattern); len(matches) > 0 {
		return matches, nil
	}
	slashed := toSlashes(pattern)
	name, folder := nameIn(pattern), strings.HasSuffix(slashed, "/")
	matches := f.where(func(f *file) bool {
		if !strings.Contains(slashed, "/") {
			return matchGlob(name, f.base, false)
		}
		return matchGlob(name, f.path, folder) || matchGlob(name, withoutTop(f.path), folder)
	})
	if len(matches) > 0 {
		return matches, nil
	}
	if _, err := path.Match(name, ""); err != nil {
		return nil, errors.New("is no path in the torrent, and as a glob it has a bad [...]")
	}
	return nil, ErrNoMatch
}

// matchLiterally tries the readings of a pattern that are no glob.
func (f *Files) matchLiterally(pattern string) []int {
	slashed, name := toSlashes(pattern), nameIn(pattern)
	for _, names := range []func(*file) bool{
		func(f *file) bool { return f.path == pattern || f.printable == pattern },
		func(f *file) bool { return isAtOrBelow(f.slashed, name) },
		func(f *file) bool { return isAtOrBelow(f.below, name) },
		func(f *file) bool { return f.base == slashed },
	} {
		if matches := f.where(names); len(matches) > 0 {
			return matches
		}
	}
	return nil
}

func (f *Files) where(names func(*file) bool) (matches []int) {
	for i := range f.files {
		if names(&f.files[i]) {
			matches = append(matches, f.files[i].index)
		}
	}
	return matches
}

// nameIn returns a pattern without the slashes and the dot that may stand around it.
func nameIn(pattern string) string {
	return strings.Trim(strings.TrimPrefix(toSlashes(pattern), "./"), "/")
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
