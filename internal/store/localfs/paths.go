// Package localfs answers questions about paths, files and disks, and explains their errors
// to a person. It hides the differences between Linux, macOS and Windows, and knows
// nothing of torrents.
package localfs

import (
	"os"
	"path/filepath"
	"strings"
)

// Separator is the system's separator of the elements of a path.
const Separator = string(filepath.Separator)

// RealPath makes path absolute, and resolves the symbolic links in the part of it that exists.
func RealPath(path string) string {
	if absolute, err := filepath.Abs(path); err == nil && !filepath.IsAbs(path) {
		path = absolute
	}
	existing := NearestExisting(path)
	resolved, err := filepath.EvalSymlinks(existing)
	if err != nil {
		return path
	}
	return filepath.Join(resolved, path[len(existing):])
}

// NearestExisting returns an absolute path itself if it exists, and otherwise the nearest
// folder above it that does.
func NearestExisting(path string) string {
	for path != filepath.Dir(path) {
		if _, err := os.Stat(path); err == nil {
			break
		}
		path = filepath.Dir(path)
	}
	return path
}

// BrokenLinkAbove returns the symbolic link whose missing target keeps an absolute path
// from existing, or "" if there is no such link.
func BrokenLinkAbove(path string) string {
	for existing := NearestExisting(path); path != existing; path = filepath.Dir(path) {
		if _, err := os.Readlink(path); err == nil {
			return path
		}
	}
	return ""
}

// MountAbove returns the mount point that a real path lies under.
func MountAbove(path string) string {
	for path != filepath.Dir(path) && !IsMountPoint(path) {
		path = filepath.Dir(path)
	}
	return path
}

// IsBelow reports whether path is folder or lies in it. It only compares the text.
func IsBelow(path, folder string) bool {
	rest, ok := strings.CutPrefix(path, strings.TrimSuffix(folder, Separator))
	return ok && (rest == "" || strings.HasPrefix(rest, Separator))
}

// IsSameName reports whether two paths name one entry of one folder, however they reach it:
// through links or mounts, or in another case on a disk that ignores case.
func IsSameName(a, b string) bool {
	fileA, errA := os.Lstat(a)
	fileB, errB := os.Lstat(b)
	if errA != nil || errB != nil || StampOf(fileA) != StampOf(fileB) {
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
