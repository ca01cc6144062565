package store

import (
	"cmp"
	"iter"
	"maps"
	"os"
	"slices"
	"strings"

	"hither/internal/content"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// A Placement says where a torrent's files really are, so that this is known without a
// look at the disk. Its paths are absolute, and have no symbolic link in them.
type Placement struct {
	Dir string `json:"dir"`
	// RealPaths has the real path of each file or folder that is a link of the user's, or whose
	// name is spelled otherwise on the disk. The keys are the names that the torrent gives them.
	RealPaths map[string]string `json:"detours,omitempty"`
	// Rules are those that the disk has for names. It is nil if no name depends on them.
	Rules *names.Rules `json:"rules,omitempty"`
	// Mounts are the mount points that the files lie under. It is empty if they are not known.
	Mounts []string `json:"mounts,omitempty"`
}

// Equal reports whether two placements say the same.
func (p *Placement) Equal(other *Placement) bool {
	return p.Dir == other.Dir && p.rules() == other.rules() && maps.Equal(p.RealPaths, other.RealPaths) && slices.Equal(p.Mounts, other.Mounts)
}

func (p *Placement) rules() names.Rules {
	if p.Rules == nil {
		return names.SystemRules
	}
	return *p.Rules
}

// Paths yields the index and the real path of each of a layout's files, except the pads.
func (p *Placement) Paths(files []content.File) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		tree := names.NewTree(p.rules())
		for i, f := range files {
			if !f.Pad && !yield(i, p.pathOf(tree.Add(f.Path))) {
				return
			}
		}
	}
}

func (p *Placement) pathOf(n *names.Node) string {
	if n == nil {
		return p.Dir
	}
	if len(p.RealPaths) > 0 {
		if path, ok := p.RealPaths[n.GivenPath()]; ok {
			return path
		}
	}
	return strings.TrimSuffix(p.pathOf(n.Parent), localfs.Separator) + localfs.Separator + n.Name
}

// ExpectMount adds a mount point at which no disk is mounted now, so that the torrent waits for
// that disk. It does so only if the folder lies under the mount point and is empty or
// absent, as it would be without the disk.
func (p *Placement) ExpectMount(mount string) {
	if !localfs.IsBelow(p.Dir, mount) || slices.Contains(p.Mounts, mount) || localfs.IsMountPoint(mount) {
		return
	}
	if dir, err := os.Open(p.Dir); err == nil {
		defer dir.Close()
		if entries, _ := dir.Readdirnames(1); len(entries) > 0 {
			return
		}
	}
	p.Mounts = append(p.Mounts, mount)
}

// checkMounts fails with a *LossError if one of the disks is no longer mounted.
func (p *Placement) checkMounts() error {
	for _, mount := range p.Mounts {
		if !localfs.IsMountPoint(mount) {
			return notMounted(mount)
		}
	}
	return nil
}

// explainByMounts returns err, unless a disk that is no longer mounted explains the failure better.
func (p *Placement) explainByMounts(err error) error { return cmp.Or(p.checkMounts(), err) }
