package create

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"hither/internal/base/pattern"
	"hither/internal/store/localfs"
)

// A Reason is why Torrent leaves a file or folder out.
type Reason string

// These are the reasons. No option puts in a file of the last two kinds.
const (
	Hidden       Reason = "hidden"         // Its name starts with a dot.
	LinkToHidden Reason = "link_to_hidden" // It is a link that leads to such a name.
	Excluded     Reason = "excluded"       // A pattern names it.
	OwnOutput    Reason = "output"         // The caller writes to it.
	OwnState     Reason = "state"          // It is a state folder, a staging folder or a draft.
)

// IsHidden reports whether a Filter can put in what is left out for this reason.
func (r Reason) IsHidden() bool { return r == Hidden || r == LinkToHidden }

// An Omission is a file or folder that Torrent has left out.
type Omission struct {
	Path   string `json:"path"` // This is the path that it would have in the torrent.
	Reason Reason `json:"reason"`
}

// A Filter chooses the files of a new torrent. Its patterns are those of get --only, and
// each must match, except an exclusion with a wildcard. The zero Filter takes all files that are not hidden.
type Filter struct {
	Hidden  bool     // Hidden takes all hidden files.
	Include []string // Include takes the hidden files that match.
	Exclude []string // Exclude leaves out the files that match, whatever the other two say.
}

// listFiles returns the files at path that the torrent called name is to hold, and what it leaves out.
func listFiles(ctx context.Context, path, name string, opt Options) ([]sourceFile, []Omission, error) {
	filter := opt.Filter
	w := walker{defaults: newDefaults(path, opt), enterHidden: filter.Hidden || len(filter.Include)+len(filter.Exclude) > 0}
	if stat, err := os.Stat(path); err == nil && w.defaults.isState(localfs.RealPath(path), stat) {
		return nil, nil, fmt.Errorf("%s holds Hither's own state, which is secret; choose a folder inside it, or another --state", path)
	}
	if err := w.walk(ctx, sourceFile{path: path, elements: []string{name}}, false, nil); err != nil {
		return nil, nil, err
	}
	if root := w.found; len(root) == 1 && root[0].path == path && root[0].fault != nil {
		return nil, nil, root[0].fault // This says more than that the patterns match nothing.
	}
	return filter.apply(w.found)
}

// apply sorts what a walk has found into the files to put in and those to leave out.
func (filter Filter) apply(found []sourceFile) (kept []sourceFile, omitted []Omission, err error) {
	hidden := func(f sourceFile) bool { return f.omission != nil && f.omission.Reason.IsHidden() }
	included, err := matchFiles(found, hidden, "--include", filter.Include)
	if errors.Is(err, pattern.ErrNoMatch) {
		err = fmt.Errorf("%w that is hidden; all others are put in unless --exclude names them", err)
	}
	if err != nil {
		return nil, nil, err
	}
	excluded, err := matchFiles(found, func(sourceFile) bool { return true }, "--exclude", filter.Exclude)
	if err != nil {
		return nil, nil, err
	}

	// A hidden folder is reported as one omission, unless some of its files are put in.
	partlyKept, reported := map[*Omission]bool{}, map[*Omission]bool{}
	for i, f := range found {
		if hidden(f) && (filter.Hidden || included[i]) {
			partlyKept[f.omission] = true
		}
	}
	for i, f := range found {
		wanted := f.omission == nil || hidden(f) && (filter.Hidden || included[i])
		switch {
		case wanted && excluded[i]:
			omitted = append(omitted, Omission{strings.Join(f.elements, "/"), Excluded})
		case wanted && f.fault != nil:
			return nil, nil, f.fault
		case wanted:
			kept = append(kept, f)
		case partlyKept[f.omission]:
			omitted = append(omitted, Omission{strings.Join(f.elements, "/"), f.omission.Reason})
		case !reported[f.omission]:
			reported[f.omission] = true
			omitted = append(omitted, *f.omission)
		}
	}
	return kept, omitted, nil
}

// matchFiles marks those of found that are eligible and match one of a flag's patterns.
func matchFiles(found []sourceFile, eligible func(sourceFile) bool, flag string, patterns []string) ([]bool, error) {
	matched := make([]bool, len(found))
	if len(patterns) == 0 {
		return matched, nil
	}
	var files pattern.Files
	for i, f := range found {
		if eligible(f) {
			files.Add(i, f.elements)
		}
	}
	for _, p := range patterns {
		matches, err := files.Match(p)
		// A name that matches nothing is probably mistyped. But an exclusion such as *.tmp
		// is meant for whatever there may be, so it may match nothing.
		harmless := flag == "--exclude" && errors.Is(err, pattern.ErrNoMatch) && strings.ContainsAny(p, "*?")
		if err != nil && !harmless {
			return nil, fmt.Errorf("%s '%.200s' %w", flag, p, err)
		}
		for _, i := range matches {
			matched[i] = true
		}
	}
	return matched, nil
}
