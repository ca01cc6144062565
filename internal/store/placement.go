package store

import (
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"hither/internal/wire/metainfo"
)

// A Placement says where a torrent's files really are, so that this is known without a
// look at the disk. Its paths are absolute, and have no symbolic link in them.
type Placement struct {
	Dir string `json:"dir"`
	// Detours has the path of each file or folder that is a link of the user's, or whose
	// name is spelled otherwise on the disk. The keys are the names that the torrent gives them.
	Detours map[string]string `json:"detours,omitempty"`
	// Rules are those that the disk has for names. It is nil if no name depends on them.
	Rules *nameRules `json:"rules,omitempty"`
	// Mounts are the mount points that the files lie under. It is empty if they are not known.
	Mounts []string `json:"mounts,omitempty"`
}

// Equal reports whether two placements say the same.
func (p *Placement) Equal(other *Placement) bool {
	return p.Dir == other.Dir && p.rules() == other.rules() && maps.Equal(p.Detours, other.Detours) && slices.Equal(p.Mounts, other.Mounts)
}

func (p *Placement) rules() nameRules {
	if p.Rules == nil {
		return systemRules
	}
	return *p.Rules
}

// Paths yields the index and the path of each of the torrent's files but its pads.
func (p *Placement) Paths(info *metainfo.Info) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		names := newTree(p.rules())
		for i, f := range info.Files {
			if !f.Pad && !yield(i, p.pathOf(names.add(f.Path))) {
				return
			}
		}
	}
}

func (p *Placement) pathOf(n *node) string {
	if n == nil {
		return p.Dir
	}
	if len(p.Detours) > 0 {
		if path, ok := p.Detours[n.givenPath()]; ok {
			return path
		}
	}
	return strings.TrimSuffix(p.pathOf(n.parent), separator) + separator + n.name
}

// RealPath returns an absolute path with the symbolic links resolved in the part of it that exists.
func RealPath(path string) string {
	existing := nearestExisting(path)
	resolved, err := filepath.EvalSymlinks(existing)
	if err != nil {
		return path
	}
	return filepath.Join(resolved, path[len(existing):])
}

// nearestExisting returns an absolute path if it exists, and otherwise the nearest folder above it that does.
func nearestExisting(path string) string {
	for path != filepath.Dir(path) {
		if _, err := os.Stat(path); err == nil {
			break
		}
		path = filepath.Dir(path)
	}
	return path
}

// mountAbove returns the mount point that a real path lies under.
func mountAbove(path string) string {
	for path != filepath.Dir(path) && !isMountPoint(path) {
		path = filepath.Dir(path)
	}
	return path
}

// isBelow reports whether path is folder or lies in it.
func isBelow(path, folder string) bool {
	rest, ok := strings.CutPrefix(path, strings.TrimSuffix(folder, separator))
	return ok && (rest == "" || strings.HasPrefix(rest, separator))
}

// Expect notes that a disk belongs at a mount point, if the folder lies under that and is as
// bare as it would be without the disk.
func (p *Placement) Expect(mount string) {
	if !isBelow(p.Dir, mount) || slices.Contains(p.Mounts, mount) || isMountPoint(mount) {
		return
	}
	if folder, err := os.Open(p.Dir); err == nil {
		defer folder.Close()
		if names, _ := folder.Readdirnames(1); len(names) > 0 {
			return
		}
	}
	p.Mounts = append(p.Mounts, mount)
}

// IsSameName reports whether two paths name one entry of one folder, however they reach it:
// through links or mounts, or in another case on a disk that ignores case.
func IsSameName(a, b string) bool {
	fileA, errA := os.Lstat(a)
	fileB, errB := os.Lstat(b)
	if errA != nil || errB != nil || stampOf(fileA) != stampOf(fileB) {
		return false
	}
	folderA, errA := os.Stat(filepath.Dir(a))
	folderB, errB := os.Stat(filepath.Dir(b))
	if errA == nil && errB == nil && os.SameFile(folderA, folderB) && os.SameFile(fileA, fileB) {
		return true
	}
	// Some disks that ignore case give each spelling an inode of its own.
	return strings.EqualFold(a, b)
}
