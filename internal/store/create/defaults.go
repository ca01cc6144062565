package create

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hither/internal/store/localfs"
	"hither/internal/store/names"
	"hither/internal/store/statedir"
)

// maxLinkHops is as many links as Linux follows for one path.
const maxLinkHops = 40

// defaults decides which files a torrent leaves out before any Filter is applied.
type defaults struct {
	// roots are the content's absolute path, as it was given and with its links resolved.
	roots           []string
	outputs, states []fs.FileInfo
}

func newDefaults(root string, opt Options) *defaults {
	d := &defaults{outputs: opt.Outputs}
	absolute, _ := filepath.Abs(root) // If this could fail, torrentName would have failed already.
	d.roots = []string{absolute, localfs.RealPath(absolute)}
	for _, state := range []statedir.Dir{opt.State, statedir.New("")} {
		if stat, err := os.Stat(state.Path()); err == nil {
			d.states = append(d.states, stat)
		}
	}
	return d
}

// check returns why f is left out, or nil. The caller has set f.omission to that of f's folder.
func (d *defaults) check(f sourceFile, isLink bool) *Omission {
	name := f.elements[len(f.elements)-1]
	var reason Reason
	switch {
	case isAmong(f.stat, d.outputs):
		reason = OwnOutput
	case strings.HasPrefix(name, names.WorkingPrefix), d.isState(f.path, f.stat), isLink && d.leadsIntoState(f.path):
		reason = OwnState
	case f.omission != nil:
		return f.omission
	case isHiddenName(name):
		reason = Hidden
	case isLink && d.leadsToHidden(f.path):
		reason = LinkToHidden
	default:
		return nil
	}
	return &Omission{Path: strings.Join(f.elements, "/"), Reason: reason}
}

func isHiddenName(name string) bool { return strings.HasPrefix(name, ".") }

// isState reports whether path is a state folder that we know of, or the folder in which
// any daemon keeps its token.
func (d *defaults) isState(path string, stat fs.FileInfo) bool {
	if isAmong(stat, d.states) {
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
func (d *defaults) leadsIntoState(link string) bool {
	for at := localfs.RealPath(link); !slices.Contains(d.roots, at) && at != filepath.Dir(at); at = filepath.Dir(at) {
		if stat, err := os.Stat(at); err == nil && d.isState(at, stat) {
			return true
		}
	}
	return false
}

// leadsToHidden reports whether a link passes a hidden name on its way, or ends at one.
func (d *defaults) leadsToHidden(link string) bool {
	at, _ := filepath.Abs(link)
	for range maxLinkHops {
		target, err := os.Readlink(at)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			target = filepath.Join(localfs.RealPath(filepath.Dir(at)), target)
		}
		at = filepath.Clean(target)
		if d.hasHiddenName(at) {
			return true
		}
	}
	return d.hasHiddenName(localfs.RealPath(link))
}

// hasHiddenName reports whether an absolute path has a hidden name. The folders that also
// lead to the content do not count, so a model in ~/.cache may link to the blobs beside it.
func (d *defaults) hasHiddenName(path string) bool {
	elements, shared := strings.Split(path, localfs.Separator), 0
	for _, root := range d.roots {
		n := 0
		for name := range strings.SplitSeq(root, localfs.Separator) {
			if n == len(elements) || elements[n] != name {
				break
			}
			n++
		}
		shared = max(shared, n)
	}
	return slices.ContainsFunc(elements[shared:], isHiddenName)
}
