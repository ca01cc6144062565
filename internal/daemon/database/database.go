// Package database stores a daemon's torrents, settings and progress in the daemon's folder.
//
// The folder has a version file, a bbolt database whose values are JSON objects, and a torrent
// file for each torrent. A full disk must not keep the daemon from starting or from removing
// torrents, so [Open], [DB.Load] and [DB.Forget] need no free space. bbolt trusts its file, so this
// package checks the whole file as it opens it, and [Rebuild] recovers a damaged one.
package database

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"hither/internal/base/atomicfile"
	"hither/internal/wire/metainfo"
)

const (
	// File is the name of the bbolt database. It is locked while a daemon runs.
	File = "torrents.db"
	// torrentsFolder holds the torrent files. They are not in the database because that is
	// mapped into memory, so each would be in memory twice.
	torrentsFolder = "torrents"
)

// A DB is an open and locked folder. It is safe for concurrent use.
type DB struct {
	bolt *bbolt.DB
	dir  string

	batchMu sync.Mutex
	next    *batch // This collects the writes that arrive while another batch is being committed.

	commitMu   sync.Mutex // This guards the next three fields.
	outdated   bool       // The version file does not name the current format yet.
	tombstones tombstones
	damage     error // Once damage is found, nothing more is written.

	failing atomic.Bool
}

// A batch holds the writes that share one transaction, and so one flush of the disk.
type batch struct {
	writes []Write
	done   bool
	err    error
}

// Commit stores the writes in one transaction, and returns once they are on the disk. If it
// fails, none of them is stored. Callers that wait at the same time share a transaction.
func (db *DB) Commit(writes ...Write) error {
	db.batchMu.Lock()
	if db.next == nil {
		db.next = new(batch)
	}
	b := db.next
	b.writes = append(b.writes, writes...)
	db.batchMu.Unlock()

	db.commitMu.Lock()
	defer db.commitMu.Unlock()
	if !b.done {
		db.batchMu.Lock()
		db.next = nil
		db.batchMu.Unlock()
		b.done, b.err = true, db.transact(b.writes)
		db.failing.Store(b.err != nil)
	}
	return b.err
}

// Failing reports whether the last commit has failed. It never waits for a lock.
func (db *DB) Failing() bool { return db.failing.Load() }

// transact commits the writes, after the removals that an earlier commit could not store. The
// caller holds commitMu.
func (db *DB) transact(writes []Write) error {
	if db.damage != nil {
		return db.damage
	}
	if db.outdated {
		if err := markVersion(db.dir); err != nil {
			return err
		}
		db.outdated = false
	}
	var all []Write
	for _, id := range db.tombstones.ids {
		all = append(all, deleteTorrent(id)...)
	}
	all = append(all, writes...)
	err := catchPanic(func() error {
		return db.bolt.Update(func(tx *bbolt.Tx) error { return applyWrites(tx, all) })
	})
	switch {
	case errors.Is(err, ErrDamaged):
		db.damage = adviseRecovery(db.dir, err)
		return db.damage
	case err != nil:
		return fmt.Errorf("cannot write %s: %w", db.bolt.Path(), err)
	}
	return db.tombstones.clear()
}

func applyWrites(tx *bbolt.Tx, writes []Write) error {
	for _, w := range writes {
		b, err := tx.CreateBucketIfNotExists([]byte(w.bucket))
		if err != nil {
			return err
		}
		if w.value == nil {
			err = deleteWithPrefix(b, w.key)
		} else {
			err = b.Put(w.key, addHeader(w.bucket, w.key, w.value, tx.ID()))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func deleteWithPrefix(b *bbolt.Bucket, prefix []byte) error {
	cursor := b.Cursor()
	for key, _ := cursor.Seek(prefix); bytes.HasPrefix(key, prefix); key, _ = cursor.Seek(prefix) {
		if err := cursor.Delete(); err != nil {
			return err
		}
	}
	return nil
}

func (db *DB) torrentPath(id metainfo.Hash) string {
	return filepath.Join(db.dir, torrentsFolder, id.String()+".torrent")
}

// SaveTorrentFile stores a torrent's file. The caller does that before it commits the entry
// that needs the file, so that a crash cannot leave an entry without one.
func (db *DB) SaveTorrentFile(id metainfo.Hash, file []byte) error {
	if err := os.MkdirAll(filepath.Join(db.dir, torrentsFolder), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(db.torrentPath(id), file, 0o666)
}

// Forget deletes all that is stored of a torrent. If the database cannot be written, it leaves
// a tombstone, so that the removal holds on a full disk too.
func (db *DB) Forget(id metainfo.Hash) error {
	err := db.Commit(deleteTorrent(id)...)
	if err == nil {
		_ = os.Remove(db.torrentPath(id)) // A magnet link may have no file, and a file that stays does no harm.
		return nil
	}
	db.commitMu.Lock()
	defer db.commitMu.Unlock()
	if db.tombstones.add(id, db.torrentPath(id)) != nil {
		return err
	}
	return nil
}

// Close unlocks the folder.
func (db *DB) Close() error {
	db.commitMu.Lock()
	defer db.commitMu.Unlock()
	if db.damage != nil {
		return nil // bbolt may still hold its own locks after a panic, so closing it could hang.
	}
	return db.bolt.Close()
}

func removeIfExists(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
