package daemon

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.etcd.io/bbolt"

	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// This file writes to the daemon's folder.

// A shelf is a bucket of the database. Every value is a JSON object.
type shelf string

const (
	entries    shelf = "entries"    // an entry, under the torrent's ID
	records    shelf = "records"    // a store.Record, likewise
	priorities shelf = "priorities" // a priorityPage, under the ID and the page's number in four bytes
	own        shelf = "daemon"     // the ledger, under ledgerKey

	ledgerKey = "ledger"

	// torrentsFolder has each torrent's file. In the database, which is mapped, each would stay in memory twice.
	torrentsFolder = "torrents"
	// tombstonePrefix starts the name of an empty file that stands for a removal which the
	// database had no room for. A full disk still takes a name.
	tombstonePrefix = "removed-"
)

var keyLengths = map[shelf]int{entries: len(metainfo.Hash{}), records: len(metainfo.Hash{}), priorities: len(pageKey(metainfo.Hash{}, 0)), own: len(ledgerKey)}

type database struct {
	bolt *bbolt.DB
	dir  string

	joining sync.Mutex
	next    *batch // collects the writes that come while another batch is committed

	committing sync.Mutex      // guards the next three
	outdated   bool            // The version file still names an earlier format.
	buried     []metainfo.Hash // the torrents that have a tombstone
	damage     error           // once it is found, nothing more is written

	failing atomic.Bool // The last commit failed.
}

// A write puts a value on a shelf, or with none takes off every key that starts with its own.
type write struct {
	shelf      shelf
	key, value []byte
}

// A batch is the writes that share one transaction.
type batch struct {
	writes []write
	done   bool
	err    error
}

// put is a write of JSON. Nothing that is stored can fail to be encoded.
func put[T entry | ledger | priorityPage | store.Record](s shelf, key []byte, value *T) write {
	data, _ := json.Marshal(value)
	return write{s, key, data}
}

func erase(id metainfo.Hash) []write {
	return []write{{shelf: entries, key: id[:]}, {shelf: records, key: id[:]}, {shelf: priorities, key: id[:]}}
}

// commit returns once all the writes are on the disk, or none is.
func (db *database) commit(writes ...write) error {
	db.joining.Lock()
	if db.next == nil {
		db.next = new(batch)
	}
	b := db.next
	b.writes = append(b.writes, writes...)
	db.joining.Unlock()

	db.committing.Lock()
	defer db.committing.Unlock()
	if !b.done {
		db.joining.Lock()
		db.next = nil
		db.joining.Unlock()
		b.done, b.err = true, db.transact(b.writes)
		db.failing.Store(b.err != nil)
	}
	return b.err
}

func (db *database) transact(writes []write) error {
	if db.damage != nil {
		return db.damage
	}
	if db.outdated {
		if err := markVersion(db.dir); err != nil {
			return err
		}
		db.outdated = false
	}
	var removals []write
	for _, id := range db.buried {
		removals = append(removals, erase(id)...)
	}
	err := guarded(func() error {
		return db.bolt.Update(func(tx *bbolt.Tx) error { return apply(tx, slices.Concat(removals, writes)) })
	})
	if errors.Is(err, errDamaged) {
		db.damage = damaged(db.dir, err)
		return db.damage
	} else if err != nil {
		return fmt.Errorf("cannot write %s: %w", db.bolt.Path(), err)
	}
	return db.clearTombstones()
}

func apply(tx *bbolt.Tx, writes []write) error {
	for _, w := range writes {
		bucket, err := tx.CreateBucketIfNotExists([]byte(w.shelf))
		switch {
		case err != nil:
		case w.value == nil:
			err = deleteWithPrefix(bucket, w.key)
		default:
			err = bucket.Put(w.key, seal(w.shelf, w.key, w.value, tx.ID()))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func deleteWithPrefix(bucket *bbolt.Bucket, prefix []byte) error {
	cursor := bucket.Cursor()
	for key, _ := cursor.Seek(prefix); bytes.HasPrefix(key, prefix); key, _ = cursor.Seek(prefix) {
		if err := cursor.Delete(); err != nil {
			return err
		}
	}
	return nil
}

func (db *database) filePath(id metainfo.Hash) string {
	return filepath.Join(db.dir, torrentsFolder, id.String()+".torrent")
}

// keepFile comes before the commit that needs the file.
func (db *database) keepFile(id metainfo.Hash, file []byte) error {
	return store.SaveState(db.filePath(id), file)
}

func (db *database) tombstonePath(id metainfo.Hash) string {
	return filepath.Join(db.dir, tombstonePrefix+id.String())
}

// forget takes a torrent out of the folder. That works on a full disk too.
func (db *database) forget(id metainfo.Hash) error {
	err := db.commit(erase(id)...)
	if err == nil {
		_ = os.Remove(db.filePath(id)) // A link may have no file, and one that stays does no harm.
		return nil
	}
	db.committing.Lock()
	defer db.committing.Unlock()
	// The torrent's file becomes the tombstone if it has one, since the disk may have no inode left.
	if os.Rename(db.filePath(id), db.tombstonePath(id)) == nil {
		_ = os.Truncate(db.tombstonePath(id), 0) // That only frees its room sooner.
	} else if os.WriteFile(db.tombstonePath(id), nil, 0o600) != nil {
		return err
	}
	store.SyncFolder(db.dir)
	db.buried = append(db.buried, id)
	return nil
}

func (db *database) findTombstones() error {
	found, err := os.ReadDir(db.dir)
	for _, e := range found {
		if name, ok := strings.CutPrefix(e.Name(), tombstonePrefix); ok {
			if id, err := metainfo.ParseHash(name); err == nil {
				db.buried = append(db.buried, id)
			}
		}
	}
	return err
}

func (db *database) clearTombstones() error {
	if len(db.buried) == 0 {
		return nil
	}
	for _, id := range db.buried {
		if err := removeIfThere(db.tombstonePath(id)); err != nil {
			return err
		}
	}
	store.SyncFolder(db.dir)
	db.buried = nil
	return nil
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (db *database) Close() error {
	db.committing.Lock()
	defer db.committing.Unlock()
	if db.damage != nil {
		return nil // The library may still hold its own locks.
	}
	return db.bolt.Close()
}
