package database

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// lockTimeout outlasts the moment for which [IsLocked] holds the lock.
const lockTimeout = time.Second

// ErrDamaged matches the errors that [Rebuild] can cure.
var ErrDamaged = errors.New("it is damaged")

// adviseRecovery words an error that matches ErrDamaged for the user.
func adviseRecovery(dir string, err error) error {
	return fmt.Errorf("cannot use %s: %w; start the daemon once with --recover to keep what can be read", filepath.Join(dir, File), err)
}

// catchPanic turns a panic of bbolt into an error that matches ErrDamaged. bbolt panics on a
// malformed page, and causes a memory fault if it reads beyond the end of its mapped file.
func catchPanic(do func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if recover() != nil {
			err = fmt.Errorf("%w (a page is missing or makes no sense)", ErrDamaged)
		}
	}()
	return do()
}

// Contents holds the values of a database, by bucket and key. [DB.Load] decodes them.
type Contents map[bucket]map[string][]byte

func (c Contents) set(b bucket, key string, value []byte) {
	if c[b] == nil {
		c[b] = map[string][]byte{}
	}
	c[b][key] = value
}

// IsLocked reports whether a daemon has the folder open.
func IsLocked(dir string) (bool, error) {
	db, err := bbolt.Open(filepath.Join(dir, File), 0, &bbolt.Options{ReadOnly: true, Timeout: time.Nanosecond})
	switch {
	case err == nil:
		return false, db.Close()
	case errors.Is(err, os.ErrPermission):
		return false, err
	}
	return errors.Is(err, bolterrors.ErrTimeout), nil
}

// Open locks the folder, checks its database, and returns all that the database holds. The
// caller must Close the DB.
func Open(dir string) (_ *DB, stored Contents, err error) {
	db := &DB{dir: dir}
	if db.outdated, err = checkVersion(dir); err != nil {
		return nil, nil, err
	}
	if db.tombstones, err = findTombstones(dir); err != nil {
		return nil, nil, err
	}
	path := filepath.Join(dir, File)
	before, statErr := os.Stat(path)
	isNew := errors.Is(statErr, fs.ErrNotExist) || statErr == nil && before.Size() == 0
	if files, _ := os.ReadDir(filepath.Join(dir, torrentsFolder)); isNew && len(files) > 0 {
		return nil, nil, adviseRecovery(dir, fmt.Errorf("%w (the file is empty or gone, though there are torrents)", ErrDamaged))
	}
	err = catchPanic(func() (err error) {
		db.bolt, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: lockTimeout, FreelistType: bbolt.FreelistMapType})
		if err != nil {
			return err
		}
		return db.bolt.View(func(tx *bbolt.Tx) error {
			stored, err = readAll(tx)
			return err
		})
	})
	_, isSystemError := errors.AsType[syscall.Errno](err)
	switch {
	case err == nil:
		return db, stored, nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, nil, fmt.Errorf("another daemon is using %s; stop it, or choose another --state", dir)
	case isNew:
		_ = os.Remove(path) // A full disk may have cut the new file short, and the next start would find it damaged.
		fallthrough
	case isSystemError:
		return nil, nil, fmt.Errorf("cannot open %s: %w", path, err)
	case !errors.Is(err, ErrDamaged):
		err = fmt.Errorf("%w (%w)", ErrDamaged, err)
	}
	if db.bolt != nil {
		_ = catchPanic(db.bolt.Close) // The damage is the error that the user needs to see.
	}
	return nil, nil, adviseRecovery(dir, err)
}

// readAll returns every value, and fails if any part of the database is damaged.
func readAll(tx *bbolt.Tx) (Contents, error) {
	file, err := os.Stat(tx.DB().Path())
	if err != nil {
		return nil, err
	} else if file.Size() < tx.Size() {
		return nil, errors.New("the file is cut short")
	}
	if err := checkPages(tx); err != nil {
		return nil, err
	}
	stored := Contents{}
	err = tx.ForEach(func(name []byte, values *bbolt.Bucket) error {
		b := bucket(name)
		if keyLengths[b] == 0 {
			return errors.New("it has a bucket that Hither does not make")
		}
		return values.ForEach(func(key, value []byte) error {
			if len(key) != keyLengths[b] {
				return errors.New("it has a key that Hither does not make")
			}
			if _, ok := checkHeader(b, key, value); !ok {
				return errors.New("a value does not match its checksum")
			}
			stored.set(b, string(key), bytes.Clone(value))
			return nil
		})
	})
	if err != nil {
		return nil, err
	}
	for range tx.Check() { // The channel is read to its end, or bbolt's goroutine would never return.
		err = errors.New("its pages do not fit together")
	}
	return stored, err
}
