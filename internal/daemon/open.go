package daemon

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"hither/internal/store"
)

// This file opens the daemon's folder and reads its database. None of that needs room on the disk.

const (
	// format changes whenever an older Hither would misread the folder. It stands in a
	// file of its own, so that a newer folder is refused before the database is opened.
	format      = "2"
	firstFormat = "1"
	versionFile = "version"

	// DatabaseFile is locked while the daemon runs.
	DatabaseFile = "torrents.db"
)

var errDamaged = errors.New("it is damaged")

func damaged(dir string, err error) error {
	return fmt.Errorf("cannot use %s: %w; start the daemon once with --recover to keep what can be read", filepath.Join(dir, DatabaseFile), err)
}

// guarded turns a panic into an error. The library panics on a page that makes no sense, and
// to read beyond the end of its mapped file is a fault.
func guarded(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = fmt.Errorf("%w (a page is missing or makes no sense)", errDamaged)
		}
	}()
	return do()
}

// contents are the values on each shelf, by their keys.
type contents map[shelf]map[string][]byte

func (c contents) set(s shelf, key string, value []byte) {
	if c[s] == nil {
		c[s] = map[string][]byte{}
	}
	c[s][key] = value
}

// checkVersion reports whether the folder is in an earlier format, and fails if it is in an unknown one.
func checkVersion(dir string) (outdated bool, err error) {
	path := filepath.Join(dir, versionFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, store.WriteFile(path, []byte(format+"\n"), true)
	}
	// A mark that a crash has wiped is written again. Each value shows which format it is in.
	mark := strings.Trim(string(data), "\x00 \t\r\n")
	if err == nil && mark != format && mark != firstFormat && mark != "" {
		err = fmt.Errorf("%s is in format %.20q, and this hither reads format %s; use a newer hither, or another --state", dir, mark, format)
	}
	return mark != format, err
}

// markVersion writes over the version in place, which a full disk allows.
func markVersion(dir string) error {
	f, err := os.OpenFile(filepath.Join(dir, versionFile), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(format + "\n")
	return cmp.Or(err, f.Sync(), f.Close())
}

// openDatabase locks the folder, and returns all that its database has. The error for a
// damaged database matches errDamaged.
func openDatabase(dir string) (_ *database, stored contents, err error) {
	db := &database{dir: dir}
	if db.outdated, err = checkVersion(dir); err != nil {
		return nil, nil, err
	}
	if err := db.findTombstones(); err != nil {
		return nil, nil, err
	}
	path := filepath.Join(dir, DatabaseFile)
	before, statErr := os.Stat(path)
	isNew := errors.Is(statErr, fs.ErrNotExist) || statErr == nil && before.Size() == 0
	if files, _ := os.ReadDir(filepath.Join(dir, torrentsFolder)); isNew && len(files) > 0 {
		return nil, nil, damaged(dir, fmt.Errorf("%w (the file is empty or gone, though there are torrents)", errDamaged))
	}
	err = guarded(func() (err error) {
		db.bolt, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType})
		if err != nil {
			return err
		}
		return db.bolt.View(func(tx *bbolt.Tx) error {
			stored, err = readAll(tx)
			return err
		})
	})
	_, isSystems := errors.AsType[syscall.Errno](err)
	switch {
	case err == nil:
		return db, stored, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, nil, fmt.Errorf("another daemon is using %s; stop it, or choose another --state", dir)
	case isNew:
		_ = os.Remove(path) // What a full disk has cut off would spoil the next start.
		fallthrough
	case isSystems:
		return nil, nil, fmt.Errorf("cannot open %s: %w", path, err)
	case !errors.Is(err, errDamaged):
		err = fmt.Errorf("%w (%w)", errDamaged, err)
	}
	if db.bolt != nil {
		_ = guarded(db.bolt.Close) // The damage is the error to tell.
	}
	return nil, nil, damaged(dir, err)
}

// readAll returns every value, and fails if any part of the database is unsound.
func readAll(tx *bbolt.Tx) (contents, error) {
	found, err := os.Stat(tx.DB().Path())
	if err != nil {
		return nil, err
	} else if found.Size() < tx.Size() {
		return nil, errors.New("the file is cut short")
	}
	if err := checkPages(tx); err != nil {
		return nil, err
	}
	stored := contents{}
	err = tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
		s := shelf(name)
		if keyLengths[s] == 0 {
			return errors.New("it has a bucket that Hither does not make")
		}
		return bucket.ForEach(func(key, value []byte) error {
			if len(key) != keyLengths[s] {
				return errors.New("it has a key that Hither does not make")
			}
			if _, sound := unseal(s, key, value); !sound {
				return errors.New("a value does not match its checksum")
			}
			stored.set(s, string(key), bytes.Clone(value))
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	for range tx.Check() {
		err = errors.New("its pages do not fit together")
	}
	return stored, err
}
