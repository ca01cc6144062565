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
)

// This file finds what stands under each of a torrent's names. It follows the user's
// symbolic links, notes mounts, and accepts a name whose accents are composed otherwise.

// A sighting is what stands under one name.
type sighting struct {
	exists bool // It is there, and is of the kind that the torrent has under that name.
	linked bool // It is a link of the user's, or lies behind one.
	size   int64
	stamp  Stamp
	// obstacle says why nothing can be made under this name, or is nil.
	obstacle error
	// volume is the innermost folder of the torrent, at or above it, that is on another
	// mount than its parent. It is nil if there is none.
	volume *node
}

// A locator makes the sightings and the placement of one torrent.
type locator struct {
	root      *folder
	tree      *tree
	placement Placement
	seen      map[*node]sighting // has no entry for a name with nothing to tell
	spellings map[*node]map[string]string
}

func locate(root *folder, names *tree) *locator {
	l := &locator{root: root, tree: names, seen: map[*node]sighting{}, spellings: map[*node]map[string]string{}}
	l.placement = Placement{Dir: RealPath(root.path), Detours: map[string]string{}}
	l.placement.Mounts = []string{mountAbove(l.placement.Dir)}
	if _, err := os.Stat(root.path); !errors.Is(err, fs.ErrNotExist) {
		l.seen[nil] = sighting{exists: true}
	} else if link := brokenLinkAbove(root.path); link != "" {
		l.seen[nil] = sighting{obstacle: brokenLink(link, link)}
	}
	for _, n := range names.nodes {
		above := l.seen[n.parent]
		here := sighting{linked: above.linked, obstacle: above.obstacle, volume: above.volume}
		if above.exists {
			l.look(n, &here)
		}
		if here != (sighting{}) {
			l.seen[n] = here
		}
	}
	return l
}

// brokenLinkAbove returns the symbolic link that keeps an absolute path from existing, or "" if there is none.
func brokenLinkAbove(path string) string {
	for existing := nearestExisting(path); path != existing; path = filepath.Dir(path) {
		if _, err := os.Readlink(path); err == nil {
			return path
		}
	}
	return ""
}

func (l *locator) look(n *node, here *sighting) {
	found, err := l.root.Lstat(n.path())
	if isAbsent(err) {
		if n.onDisk = l.otherSpelling(n); n.onDisk == "" {
			return
		}
		l.placement.Detours[n.givenPath()] = filepath.Join(l.placement.pathOf(n.parent), n.onDisk)
		found, err = l.root.Lstat(n.path())
	}
	if err != nil {
		here.obstacle = failure("read", l.root.display(n.path()), err)
		return
	}
	if found.Mode()&fs.ModeSymlink != 0 && n.kind != linkNode {
		if found, here.obstacle = l.follow(n, found); here.obstacle != nil {
			return
		}
		here.linked = true
	}
	switch {
	case n.kind == linkNode:
		here.exists = found.Mode()&fs.ModeSymlink != 0
	case n.kind == folderNode && found.IsDir():
		here.exists = true
		l.noteMount(n, here)
	case n.kind == folderNode:
		here.obstacle = inTheWay(l.root.display(n.path()), found.Mode(), "a folder")
	case found.Mode().IsRegular():
		here.exists, here.size, here.stamp = true, found.Size(), stampOf(found)
	default:
		here.obstacle = inTheWay(l.root.display(n.path()), found.Mode(), "a file")
	}
}

// isAbsent reports whether a lookup failed because nothing has that name. Some file
// systems answer that the name is invalid.
func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.EINVAL)
}

// follow returns what the link at n leads to, and has the folder follow it from now on.
func (l *locator) follow(n *node, link fs.FileInfo) (fs.FileInfo, error) {
	name := n.path()
	parent, err := os.Stat(l.root.absolute(filepath.Dir(name)))
	if err == nil && isPlanted(link, parent) {
		return nil, fmt.Errorf("%s is another user's symbolic link in a folder that anyone can write to; remove it, or choose another --dir", l.root.display(name))
	}
	target, resolveErr := filepath.EvalSymlinks(l.root.absolute(name))
	var found fs.FileInfo
	if err = cmp.Or(err, resolveErr); err == nil {
		found, err = os.Stat(target)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, brokenLink(l.root.absolute(name), l.root.display(name))
	} else if err != nil {
		return nil, fmt.Errorf("cannot follow the link %s: %w; mend or remove it", l.root.display(name), cause(err))
	}
	l.placement.Detours[n.givenPath()] = target
	if found.IsDir() {
		l.root.linkedFolders[name] = target
	} else {
		l.root.linkedFiles[name] = true
	}
	return found, nil
}

// noteMount marks the folder n as a volume if a rename cannot reach it from its parent.
func (l *locator) noteMount(n *node, here *sighting) {
	mount := l.placement.pathOf(n)
	if l.root.linkedFolders[n.path()] != "" {
		if mount = mountAbove(mount); mount == mountAbove(l.placement.pathOf(n.parent)) {
			return
		}
	} else if !isMountPoint(mount) {
		return
	}
	here.volume = n
	if !slices.Contains(l.placement.Mounts, mount) {
		l.placement.Mounts = append(l.placement.Mounts, mount)
	}
}

// otherSpelling returns the name in n's folder that differs from n's only in how its accents
// are composed, or "" if there is none. Macs write them apart, and other systems as one character.
// It also accepts the name that was given when the torrent's encoding was not known.
func (l *locator) otherSpelling(n *node) string {
	if utf8.RuneCountInString(n.name) == len(n.name) {
		return ""
	}
	if n.parent == nil { // The download folder may hold thousands of other torrents, so it is not listed.
		for _, name := range []string{norm.NFC.String(n.name), norm.NFD.String(n.name), n.undecoded} {
			if _, err := l.root.Lstat(name); name != "" && err == nil {
				return name
			}
		}
		return ""
	}
	spellings, listed := l.spellings[n.parent]
	if !listed {
		spellings = map[string]string{}
		entries, _ := os.ReadDir(l.placement.pathOf(n.parent)) // A folder that cannot be listed offers no other name.
		for _, e := range entries {
			if !l.tree.taken(n.parent, e.Name()) {
				spellings[norm.NFC.String(e.Name())] = e.Name()
			}
		}
		l.spellings[n.parent] = spellings
	}
	composed := norm.NFC.String(n.name)
	if spellings[composed] == "" {
		composed = norm.NFC.String(n.undecoded)
	}
	defer delete(spellings, composed) // One file on the disk stands for one name of the torrent.
	return spellings[composed]
}
