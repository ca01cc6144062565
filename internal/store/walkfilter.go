package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"hither/internal/base/pattern"
)

// A Reason is why Create leaves a file or folder out.
type Reason string

// The reasons. No option puts in a file of the last two kinds.
const (
	Hidden       Reason = "hidden"         // its name starts with a dot
	LinkToHidden Reason = "link_to_hidden" // it is a link that leads to such a name
	Excluded     Reason = "excluded"       // a pattern names it
	OwnOutput    Reason = "output"         // the caller writes to it
	OwnState     Reason = "state"          // it is a state folder, a staging folder or a draft
)

// IsHidden reports whether a Filter can put in what is left out for this reason.
func (r Reason) IsHidden() bool { return r == Hidden || r == LinkToHidden }

// An Omission is a file or folder that Create has left out.
type Omission struct {
	Path   string `json:"path"` // as it would be in the torrent
	Reason Reason `json:"reason"`
}

// A Filter chooses the files of a new torrent. Its patterns are those of get --only, and
// each must match, except an exclusion with a wildcard. The zero Filter takes all files that are not hidden.
type Filter struct {
	Hidden  bool     // take all hidden files
	Include []string // take the hidden files that match
	Exclude []string // take no file that matches, whatever else says so
}

// listOriginals returns the files at path that the torrent called name is to hold, and what it leaves out.
func listOriginals(ctx context.Context, path, name string, opt CreateOptions) ([]original, []Omission, error) {
	f := opt.Filter
	w := walker{screen: newScreen(path, opt), enterHidden: f.Hidden || len(f.Include)+len(f.Exclude) > 0}
	if stat, err := os.Stat(path); err == nil && w.screen.isState(realPath(path), stat) {
		return nil, nil, fmt.Errorf("%s holds Hither's own state, which is secret; choose a folder inside it, or another --state", path)
	}
	if err := w.walk(ctx, original{path: path, elements: []string{name}}, false, nil); err != nil {
		return nil, nil, err
	}
	if root := w.found; len(root) == 1 && root[0].path == path && root[0].fault != nil {
		return nil, nil, root[0].fault // and not that the patterns match nothing
	}
	return f.apply(w.found)
}

func (f Filter) apply(found []original) (kept []original, omitted []Omission, err error) {
	hidden := func(o original) bool { return o.omission != nil && o.omission.Reason.IsHidden() }
	included, err := matchOriginals(found, hidden, "--include", f.Include)
	if errors.Is(err, pattern.ErrNoMatch) {
		err = fmt.Errorf("%w that is hidden; all others are put in unless --exclude names them", err)
	}
	if err != nil {
		return nil, nil, err
	}
	excluded, err := matchOriginals(found, func(original) bool { return true }, "--exclude", f.Exclude)
	if err != nil {
		return nil, nil, err
	}

	// A hidden folder is told as one omission, unless some of its files are put in.
	opened, told := map[*Omission]bool{}, map[*Omission]bool{}
	for i, o := range found {
		if hidden(o) && (f.Hidden || included[i]) {
			opened[o.omission] = true
		}
	}
	for i, o := range found {
		wanted := o.omission == nil || hidden(o) && (f.Hidden || included[i])
		switch {
		case wanted && excluded[i]:
			omitted = append(omitted, Omission{strings.Join(o.elements, "/"), Excluded})
		case wanted && o.fault != nil:
			return nil, nil, o.fault
		case wanted:
			kept = append(kept, o)
		case opened[o.omission]:
			omitted = append(omitted, Omission{strings.Join(o.elements, "/"), o.omission.Reason})
		case !told[o.omission]:
			told[o.omission] = true
			omitted = append(omitted, *o.omission)
		}
	}
	return kept, omitted, nil
}

// matchOriginals marks those of found that are eligible and match one of a flag's patterns.
func matchOriginals(found []original, eligible func(original) bool, flag string, patterns []string) ([]bool, error) {
	matched := make([]bool, len(found))
	if len(patterns) == 0 {
		return matched, nil
	}
	var files pattern.Files
	for i, o := range found {
		if eligible(o) {
			files.Add(i, o.elements)
		}
	}
	for _, p := range patterns {
		matches, err := files.Match(p)
		// A name that matches nothing may be mistyped, but to exclude *.tmp is meant for whatever there is.
		if harmless := flag == "--exclude" && errors.Is(err, pattern.ErrNoMatch) && strings.ContainsAny(p, "*?"); err != nil && !harmless {
			return nil, fmt.Errorf("%s '%.200s' %w", flag, p, err)
		}
		for _, i := range matches {
			matched[i] = true
		}
	}
	return matched, nil
}
