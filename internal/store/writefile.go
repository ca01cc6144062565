package store

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
)

// WriteFile puts data at path so that, whatever happens, path holds either all
// of it or what it held before. Unless replace is set, a file that is already
// there gives an error that matches fs.ErrExist.
func WriteFile(path string, data []byte, replace bool) error {
	if err := writeFile(path, data, replace); err != nil {
		return fmt.Errorf("cannot write %s: %w", path, cause(err))
	}
	return nil
}

func writeFile(path string, data []byte, replace bool) error {
	if found, err := os.Lstat(path); err == nil && !found.Mode().IsRegular() {
		return errors.New("something other than a plain file has that name")
	}
	root, err := newFolder(filepath.Dir(path))
	if err != nil {
		return err
	}

	draft := ".hither-draft-" + rand.Text()
	f, err := root.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	err = cmp.Or(err, f.Sync(), f.Close())
	switch {
	case err == nil && replace:
		err = os.Rename(root.absolute(draft), path)
	case err == nil:
		err = renameNoReplace(root, draft, filepath.Base(path))
	}
	if err != nil {
		return cmp.Or(err, root.Remove(draft))
	}
	SyncFolder(root.path)
	return nil
}

// SyncFolder has the names in a folder written to the disk, where the system can do that.
func SyncFolder(path string) {
	if folder, err := os.Open(path); err == nil {
		_ = folder.Sync() // Not every system flushes a folder.
		folder.Close()
	}
}
