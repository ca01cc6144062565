// Package pattern finds the files of a torrent that a user's pattern names, as in get --only.
package pattern

import (
	"errors"
	"path"
	"strings"

	"hither/internal/base/text"
)

// ErrNoMatch is the error for a well-formed pattern that names no file. Like every error
// here, its text is meant to follow the pattern in a sentence.
var ErrNoMatch = errors.New("matches no file in the torrent")

// Files is a list of files, ready to be matched against many patterns. The zero value is empty.
type Files struct{ files []file }

// A file holds each form in which a path is compared.
type file struct {
	index     int
	path      string
	printable string // This is the path as inspect prints it.
	slashed   string // This is the path with each backslash turned into a slash.
	below     string // This is slashed without its top folder.
	base      string
}

// Add appends a file, whose path starts with the torrent's name. Match returns index for it.
func (f *Files) Add(index int, elements []string) {
	joined := strings.Join(elements, "/")
	slashed := toSlashes(joined)
	f.files = append(f.files, file{index, joined, text.Printable(joined), slashed, withoutTop(slashed), path.Base(joined)})
}

// Match returns the indexes of the files that pattern names. It tries the pattern as a full
// path, a folder, a path below the top folder, a file's own name and last as a glob, and
// stops at the first of these that matches any file.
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

// matchLiterally tries each way of reading a pattern except as a glob.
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
		matched, _ := path.Match(glob, file) // Files.Match reports a malformed glob itself.
		return matched
	}
	last := strings.LastIndexByte(file, '/')
	return last >= 0 && (matchGlob(glob, file[:last], false) || matchGlob(glob, file[:last], true))
}

func isAtOrBelow(file, name string) bool {
	rest, ok := strings.CutPrefix(file, name)
	return ok && (rest == "" || rest[0] == '/')
}

// withoutTop returns file without the torrent's folder. A single-file torrent has no folder.
func withoutTop(file string) string { return file[strings.IndexByte(file, '/')+1:] }

func toSlashes(s string) string { return strings.ReplaceAll(s, `\`, "/") }
