package pull

import (
	"errors"
	"fmt"
	"strings"

	"hither/internal/base/pattern"
	"hither/internal/pull/source"
)

// selectFiles returns the indexes of the files that some pattern includes and none excludes.
func selectFiles(listing source.Listing, include, exclude []string) ([]int, error) {
	if listing.Indivisible && len(include)+len(exclude) > 0 {
		return nil, errors.New("an image needs all its files, so --include and --exclude do not apply to it")
	}
	var files pattern.Files
	for i, f := range listing.Files {
		// A pattern may leave out a torrent's top folder. A source has none, so it gets one without a name.
		files.Add(i, append([]string{""}, strings.Split(f.Path, "/")...))
	}
	included, err := matchAll(&files, "--include", include)
	if err != nil {
		return nil, err
	}
	excluded, err := matchAll(&files, "--exclude", exclude)
	if err != nil {
		return nil, err
	}
	var selected []int
	for i := range listing.Files {
		if (len(include) == 0 || included[i]) && !excluded[i] {
			selected = append(selected, i)
		}
	}
	if len(selected) == 0 && len(exclude) > 0 {
		return nil, errors.New("--exclude leaves no file to pull")
	}
	return selected, nil
}

func matchAll(files *pattern.Files, flag string, patterns []string) (map[int]bool, error) {
	matched := map[int]bool{}
	for _, p := range patterns {
		matches, err := files.Match(p)
		switch {
		case p == "" || errors.Is(err, pattern.ErrNoMatch):
			return nil, fmt.Errorf("%s %.200q matches no file of the source; --list shows its files", flag, p)
		case err != nil:
			return nil, fmt.Errorf("%s %.200q is no path of the source, and as a glob it has a bad [...]", flag, p)
		}
		for _, file := range matches {
			matched[file] = true
		}
	}
	return matched, nil
}
