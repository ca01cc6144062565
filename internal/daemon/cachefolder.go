package daemon

import (
	"crypto/rand"
	"fmt"
	"os"
	"path/filepath"
	"regexp"

	"hither/internal/wire/metainfo"
)

// Each torrent of the cache has a folder of its own. Its name is the info-hash, cacheFolderInfix
// and some random letters, so it cannot have been the user's, and is safe to delete with all
// that it holds.
const (
	cacheFolderInfix   = ".cache-"
	cacheFolderLetters = 8
)

var cacheFolderPattern = regexp.MustCompile(
	fmt.Sprintf(`(?i)[0-9a-f]{40}%s[a-z2-7]{%d}([/\\]|$)`, regexp.QuoteMeta(cacheFolderInfix), cacheFolderLetters))

func newCacheFolder(parent string, id metainfo.Hash) string {
	return filepath.Join(parent, id.String()+cacheFolderInfix+rand.Text()[:cacheFolderLetters])
}

// isInCacheFolder reports whether path is a folder that the cache has made, or lies inside one.
func isInCacheFolder(path string) bool { return cacheFolderPattern.MatchString(path) }

// deleteCacheFolder deletes a folder that the cache has made, and leaves any other path alone.
func deleteCacheFolder(dir string) error {
	if !isInCacheFolder(dir) {
		return nil
	}
	return os.RemoveAll(dir)
}

// blockSize is the most that a file or a folder takes on a disk beyond its size.
const blockSize = 4096

// diskFootprint returns an upper bound for the space that a torrent takes in its own folder, so
// that a torrent of many small files cannot exceed the quota.
func diskFootprint(info *metainfo.Info) int64 {
	size := info.Size() + blockSize
	var previous []string
	for _, f := range info.Files {
		if f.Pad {
			continue
		}
		shared := 0 // This many folders of the path were counted with the previous file.
		for shared < min(len(previous), len(f.Path)) && previous[shared] == f.Path[shared] {
			shared++
		}
		size += blockSize * int64(len(f.Path)-shared)
		previous = f.Path
	}
	return size
}
