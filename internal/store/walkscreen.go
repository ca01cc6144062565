package store

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	// workingPrefix starts the names of Hither's staging folders and drafts.
	workingPrefix = ".hither-"
	// maxLinkHops is as many links as Linux follows for one path.
	maxLinkHops = 40
)

// A screen finds the files of some content that a torrent leaves out by default.
type screen struct {
	// roots are the content's absolute path, as it was given and with its links resolved.
	roots           []string
	outputs, states []fs.FileInfo
}

func newScreen(root string, opt CreateOptions) *screen {
	s := &screen{outputs: opt.Outputs}
	absolute, _ := filepath.Abs(root) // torrentName has reported a failure
	s.roots = []string{absolute, realPath(absolute)}
	for _, state := range []State{opt.State, NewState("")} {
		if stat, err := os.Stat(filepath.Dir(state.DaemonPath())); err == nil && state.DaemonPath() != "" {
			s.states = append(s.states, stat)
		}
	}
	return s
}

// check returns why o is left out, or nil. On entry o has the omission of its folder.
func (s *screen) check(o original, isLink bool) *Omission {
	name := o.elements[len(o.elements)-1]
	var reason Reason
	switch {
	case isAmong(o.stat, s.outputs):
		reason = OwnOutput
	case strings.HasPrefix(name, workingPrefix), s.isState(o.path, o.stat), isLink && s.leadsIntoState(o.path):
		reason = OwnState
	case o.omission != nil:
		return o.omission
	case isHiddenName(name):
		reason = Hidden
	case isLink && s.leadsToHidden(o.path):
		reason = LinkToHidden
	default:
		return nil
	}
	return &Omission{Path: strings.Join(o.elements, "/"), Reason: reason}
}

func isHiddenName(name string) bool { return strings.HasPrefix(name, ".") }

// isState reports whether path is a state folder that we know of, or the folder in which
// any daemon keeps its token.
func (s *screen) isState(path string, stat fs.FileInfo) bool {
	if isAmong(stat, s.states) {
		return true
	}
	has := func(name string) bool {
		_, err := os.Lstat(filepath.Join(path, name))
		return err == nil
	}
	return filepath.Base(path) == "daemon" && has("token") && has("torrents.db")
}

// leadsIntoState reports whether a link ends in a state folder. Content may itself lie in
// one, as the packaged daemon's does, and a link within that content is like any other.
func (s *screen) leadsIntoState(link string) bool {
	for at := realPath(link); !slices.Contains(s.roots, at) && at != filepath.Dir(at); at = filepath.Dir(at) {
		if stat, err := os.Stat(at); err == nil && s.isState(at, stat) {
			return true
		}
	}
	return false
}

// leadsToHidden reports whether a link passes a hidden name on its way, or ends at one.
func (s *screen) leadsToHidden(link string) bool {
	at, _ := filepath.Abs(link)
	for range maxLinkHops {
		target, err := os.Readlink(at)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(realPath(filepath.Dir(at)), target)
		}
		if at = filepath.Clean(target); s.hasHiddenName(at) {
			return true
		}
	}
	return s.hasHiddenName(realPath(link))
}

// hasHiddenName reports whether an absolute path has a hidden name. The folders that also
// lead to the content do not count, so a model in ~/.cache may link to the blobs beside it.
func (s *screen) hasHiddenName(path string) bool {
	names, shared := strings.Split(path, string(filepath.Separator)), 0
	for _, root := range s.roots {
		n := 0
		for name := range strings.SplitSeq(root, string(filepath.Separator)) {
			if n == len(names) || names[n] != name {
				break
			}
			n++
		}
		shared = max(shared, n)
	}
	return slices.ContainsFunc(names[shared:], isHiddenName)
}

// realPath returns path made absolute and without links, as far as that can be done.
func realPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	return path
}
