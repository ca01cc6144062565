package database

import (
	"os"
	"path/filepath"
	"strings"

	"hither/internal/base/atomicfile"
	"hither/internal/wire/metainfo"
)

const tombstonePrefix = "removed-"

// tombstones are the removals that the database had no room to commit. Each is an empty file
// that is named after the torrent, because a full disk still has room for a name.
type tombstones struct {
	dir string
	ids []metainfo.Hash
}

func findTombstones(dir string) (tombstones, error) {
	t := tombstones{dir: dir}
	found, err := os.ReadDir(dir)
	for _, e := range found {
		if name, ok := strings.CutPrefix(e.Name(), tombstonePrefix); ok {
			if id, err := metainfo.ParseHash(name); err == nil {
				t.ids = append(t.ids, id)
			}
		}
	}
	return t, err
}

func (t *tombstones) path(id metainfo.Hash) string {
	return filepath.Join(t.dir, tombstonePrefix+id.String())
}

// add makes a tombstone. If the torrent has a file, that file becomes the tombstone, because
// the disk may have no inode left for a new one.
func (t *tombstones) add(id metainfo.Hash, torrentFile string) error {
	if os.Rename(torrentFile, t.path(id)) == nil {
		_ = os.Truncate(t.path(id), 0) // This only frees the file's space sooner.
	} else if err := os.WriteFile(t.path(id), nil, 0o600); err != nil {
		return err
	}
	atomicfile.SyncDir(t.dir)
	t.ids = append(t.ids, id)
	return nil
}

// clear deletes the tombstones, once their removals are committed.
func (t *tombstones) clear() error {
	if len(t.ids) == 0 {
		return nil
	}
	for _, id := range t.ids {
		if err := removeIfExists(t.path(id)); err != nil {
			return err
		}
	}
	atomicfile.SyncDir(t.dir)
	t.ids = nil
	return nil
}
