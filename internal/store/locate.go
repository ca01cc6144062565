package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"hither/internal/store/folder"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// An observation is what is on the disk under one of the torrent's names.
type observation struct {
	exists bool // Something is there, and it is of the kind that the torrent has under that name.
	linked bool // It is a link of the user's, or lies behind one.
	size   int64
	stamp  Stamp
	// obstacle says why nothing can be made under this name, or is nil.
	obstacle error
	// volume is the innermost folder of the torrent, at or above this name, that is on another
	// mount than its parent. It is nil if there is none.
	volume *names.Node
}

// A locator looks up a torrent's names on the disk. It follows the user's symbolic links,
// notes mounts, and accepts a name whose accents are composed in another way.
type locator struct {
	root      *folder.Folder
	tree      *names.Tree
	placement *Placement
	// spellings has, for each folder that has been listed, the names in it that are not the
	// torrent's. The keys of the inner map are those names in composed form.
	spellings map[*names.Node]map[string]string
}

// locate returns an observation for each name in tree, and under nil for the download folder
// itself. It leaves out those that are zero. It also fills in the paths and mounts of placement,
// and tells root to follow the links that it finds.
func locate(root *folder.Folder, tree *names.Tree, placement *Placement) map[*names.Node]observation {
	placement.Dir, placement.RealPaths = localfs.RealPath(root.Path), map[string]string{}
	placement.Mounts = []string{localfs.MountAbove(placement.Dir)}
	seen := map[*names.Node]observation{}
	if _, err := os.Stat(root.Path); !errors.Is(err, fs.ErrNotExist) {
		seen[nil] = observation{exists: true}
	} else if link := localfs.BrokenLinkAbove(root.Path); link != "" {
		seen[nil] = observation{obstacle: brokenLink(link, link)}
	}
	l := locator{root: root, tree: tree, placement: placement, spellings: map[*names.Node]map[string]string{}}
	for _, n := range tree.Nodes() {
		above := seen[n.Parent]
		here := observation{linked: above.linked, obstacle: above.obstacle, volume: above.volume}
		if above.exists {
			l.observe(n, &here)
		}
		if here != (observation{}) {
			seen[n] = here
		}
	}
	return seen
}

// observe looks up n, whose parent exists. On entry, here has what n inherits from its parent.
func (l *locator) observe(n *names.Node, here *observation) {
	found, err := l.root.Lstat(n.Path())
	if isAbsent(err) {
		n.OnDisk = l.otherSpelling(n)
		if n.OnDisk == "" {
			return
		}
		l.placement.RealPaths[n.GivenPath()] = filepath.Join(l.placement.pathOf(n.Parent), n.OnDisk)
		found, err = l.root.Lstat(n.Path())
	}
	if err != nil {
		here.obstacle = localfs.Failure("read", l.root.Display(n.Path()), err)
		return
	}
	if found.Mode()&fs.ModeSymlink != 0 && n.Kind != names.Link {
		found, here.obstacle = l.follow(n, found)
		if here.obstacle != nil {
			return
		}
		here.linked = true
	}
	switch {
	case n.Kind == names.Link:
		here.exists = found.Mode()&fs.ModeSymlink != 0
	case n.Kind == names.Folder && found.IsDir():
		here.exists = true
		l.noteMount(n, here)
	case n.Kind == names.Folder:
		here.obstacle = localfs.InTheWay(l.root.Display(n.Path()), found.Mode(), "a folder")
	case found.Mode().IsRegular():
		here.exists, here.size, here.stamp = true, found.Size(), localfs.StampOf(found)
	default:
		here.obstacle = localfs.InTheWay(l.root.Display(n.Path()), found.Mode(), "a file")
	}
}

// isAbsent reports whether a lookup failed because nothing has that name. Some file
// systems answer that the name is invalid.
func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EINVAL)
}

// follow returns what the link at n leads to, and tells the folder to follow that link.
func (l *locator) follow(n *names.Node, link fs.FileInfo) (fs.FileInfo, error) {
	name := n.Path()
	parent, err := os.Stat(l.root.Absolute(filepath.Dir(name)))
	if err == nil && localfs.IsUntrustedLink(link, parent) {
		return nil, fmt.Errorf("%s is another user's symbolic link in a folder that anyone can write to; remove it, or choose another --dir", l.root.Display(name))
	}
	target, resolveErr := filepath.EvalSymlinks(l.root.Absolute(name))
	var found fs.FileInfo
	err = cmp.Or(err, resolveErr)
	if err == nil {
		found, err = os.Stat(target)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, brokenLink(l.root.Absolute(name), l.root.Display(name))
	} else if err != nil {
		return nil, fmt.Errorf("cannot follow the link %s: %w; mend or remove it", l.root.Display(name), localfs.Cause(err))
	}
	l.placement.RealPaths[n.GivenPath()] = target
	l.root.FollowLink(name, target, found.IsDir())
	return found, nil
}

// noteMount marks the folder n as a volume if a rename cannot reach it from its parent.
func (l *locator) noteMount(n *names.Node, here *observation) {
	mount := l.placement.pathOf(n)
	if l.root.IsLinked(n.Path()) {
		mount = localfs.MountAbove(mount)
		if mount == localfs.MountAbove(l.placement.pathOf(n.Parent)) {
			return
		}
	} else if !localfs.IsMountPoint(mount) {
		return
	}
	here.volume = n
	if !slices.Contains(l.placement.Mounts, mount) {
		l.placement.Mounts = append(l.placement.Mounts, mount)
	}
}

// otherSpelling returns the name in n's folder that differs from n's only in how its accents
// are composed, or "" if there is none. Macs write a letter and its accent as two characters,
// and other systems as one. It also accepts the name that the file was given when the
// torrent's encoding was not known, as in a download by a magnet link.
func (l *locator) otherSpelling(n *names.Node) string {
	if utf8.RuneCountInString(n.Name) == len(n.Name) {
		return "" // The name is ASCII.
	}
	if n.Parent == nil { // The download folder may hold thousands of other torrents, so it is not listed.
		for _, name := range []string{norm.NFC.String(n.Name), norm.NFD.String(n.Name), n.Undecoded} {
			if _, err := l.root.Lstat(name); name != "" && err == nil {
				return name
			}
		}
		return ""
	}
	spellings, listed := l.spellings[n.Parent]
	if !listed {
		spellings = map[string]string{}
		entries, _ := os.ReadDir(l.placement.pathOf(n.Parent)) // A folder that cannot be listed offers no other name.
		for _, e := range entries {
			if !l.tree.Taken(n.Parent, e.Name()) {
				spellings[norm.NFC.String(e.Name())] = e.Name()
			}
		}
		l.spellings[n.Parent] = spellings
	}
	composed := norm.NFC.String(n.Name)
	if spellings[composed] == "" {
		composed = norm.NFC.String(n.Undecoded)
	}
	defer delete(spellings, composed) // One file on the disk may stand for only one name of the torrent.
	return spellings[composed]
}
