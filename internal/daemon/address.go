package daemon

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"hither/internal/base/atomicfile"
	"hither/internal/daemon/database"
)

const (
	// addressFile tells the commands where to call the daemon, while it runs.
	addressFile = "address"
	// spareFile is the name that the address file gets when the daemon stops. It keeps an inode
	// for the next address file, so that the daemon can start on a disk that has none left.
	spareFile = "spare"
)

// PublishAddress stores the address at which [FindAddress] finds the daemon until it is closed.
func (d *Daemon) PublishAddress(address string) error {
	path := filepath.Join(d.cfg.Folder, addressFile)
	_ = os.Remove(filepath.Join(d.cfg.Folder, spareFile)) // There is none at the first start.
	err := atomicfile.Write(path, []byte(address+"\n"), 0o666)
	if err != nil && os.Symlink(address, path) == nil { // A short link needs no block, so a full disk has room for it.
		return nil
	}
	return err
}

func withdrawAddress(folder string) error {
	path := filepath.Join(folder, addressFile)
	if os.Rename(path, filepath.Join(folder, spareFile)) == nil {
		return nil
	}
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// FindAddress reports whether a daemon has the folder open, and returns the address that it has
// published. The address is empty while the daemon is still starting. The address file of a daemon
// that was killed is ignored, since another program may have taken its port.
func FindAddress(folder string) (address string, running bool, err error) {
	if running, err = database.IsLocked(folder); !running || err != nil {
		return "", false, err
	}
	path := filepath.Join(folder, addressFile)
	if address, err := os.Readlink(path); err == nil {
		return address, true, nil
	}
	data, _ := os.ReadFile(path) // The file does not exist until the daemon has started.
	return strings.TrimSpace(string(data)), true, nil
}
