package daemon

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"hither/internal/agent"
	"hither/internal/store"
	"hither/internal/store/localfs"
	"hither/internal/wire/metainfo"
)

// leftoverFiles keeps the watched folder from adding a torrent file or a link file that another
// torrent has downloaded. Otherwise the author of one torrent could make the daemon add more.
// The claims show such a file while its torrent is listed. After the removal, the ledger does.
type leftoverFiles struct {
	table      *table
	saver      *saver
	watchedDir string // This is empty if no folder is watched.
}

// isContent reports whether a file belongs to a torrent, or did until that torrent was removed.
func (l *leftoverFiles) isContent(path string) bool {
	path = localfs.RealPath(path)
	l.table.Lock()
	leftSum, claimed := l.table.totals.ledger.LeftBehind[path], l.table.claims.isInUse(path)
	l.table.Unlock()
	return claimed || leftSum != nil && bytes.Equal(leftSum, fileSum(path))
}

// fileSum returns the SHA-256 of a file, or nil if the file could not be added anyway.
func fileSum(path string) []byte {
	data, err := agent.ReadFile(path, metainfo.MaxSize)
	if err != nil {
		return nil
	}
	return new(sha256.Sum256(data))[:]
}

// remember stores the torrent files and link files that a torrent leaves behind as it is removed.
// It covers the watched folder and the torrent's own folder, which may be watched later. It also
// forgets the earlier leftovers that no longer exist.
func (l *leftoverFiles) remember(info *metainfo.Info, record *store.Record) {
	if info == nil || !slices.ContainsFunc(info.Files, func(f metainfo.File) bool { return isWatchedName(f.Path[len(f.Path)-1]) }) {
		return
	}
	folders := []string{record.Dir}
	if l.watchedDir != "" {
		folders = append(folders, localfs.RealPath(l.watchedDir))
	}
	sums := map[string][]byte{}
	for i, path := range record.Paths(info.Files) {
		if record.Owns(i) && slices.Contains(folders, filepath.Dir(path)) && isWatchedName(filepath.Base(path)) {
			if sum := fileSum(path); sum != nil {
				sums[path] = sum
			}
		}
	}
	if len(sums) == 0 {
		return
	}

	t := l.table
	t.Lock()
	earlier := t.totals.ledger.LeftBehind
	t.Unlock()
	gone := map[string]bool{}
	for path := range earlier {
		_, err := os.Lstat(path)
		gone[path] = err != nil
	}

	t.Lock()
	next := map[string][]byte{}
	maps.Copy(next, t.totals.ledger.LeftBehind)
	maps.DeleteFunc(next, func(path string, _ []byte) bool { return gone[path] })
	maps.Copy(next, sums)
	t.totals.ledger.LeftBehind, t.totals.ledgerUnsaved = next, true
	t.Unlock()
	_ = l.saver.saveLedger() // A full disk must not stop the removal, and the saver's next round tries again.
}
