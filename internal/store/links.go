package store

import (
	"errors"
	"fmt"
	"path/filepath"

	"hither/internal/store/folder"
	"hither/internal/store/localfs"
	"hither/internal/store/names"
)

// This file makes the symbolic links that a torrent itself lists. Such a link may point
// only to a file or folder of the same torrent.

// linkTarget returns the relative path that the link f is to hold.
func linkTarget(root *folder.Folder, tree *names.Tree, f *file) (string, error) {
	target := tree.Find(f.link)
	if target == nil || target == f.node {
		return "", errors.New("it points to nothing in the torrent")
	}
	// Behind a link of the user's, ".." leads to a folder that is not the torrent's.
	if linked := root.LinkAbove(f.final); linked != "" && !localfs.IsBelow(target.Path(), linked) {
		return "", fmt.Errorf("it would lead out of the linked folder %s", root.Display(linked))
	}
	return filepath.Rel(filepath.Dir(f.final), target.Path())
}

// hasRightLink reports whether the link under f's name is the one that the torrent lists.
func hasRightLink(root *folder.Folder, tree *names.Tree, f *file) bool {
	target, err := linkTarget(root, tree, f)
	existing, readErr := root.Readlink(f.final)
	return err == nil && readErr == nil && existing == target
}

// makeLink makes the link f, unless it is there already.
func makeLink(root *folder.Folder, tree *names.Tree, f *file) error {
	target, err := linkTarget(root, tree, f)
	if err != nil || hasRightLink(root, tree, f) {
		return err
	}
	if err := root.MkdirAll(filepath.Dir(f.final)); err != nil {
		return err
	}
	return root.Symlink(target, f.final)
}
