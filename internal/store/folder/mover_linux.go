package folder

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"hither/internal/store/localfs"
)

// A Mover renames files in a folder, for one goroutine. One piece often completes many small
// files that share their parent folders, so the Mover keeps the last source and destination
// folders open. Close it soon, because it would follow an open folder that someone moves away.
type Mover struct {
	root     *Folder
	from, to parent
}

// A parent is an open folder. Its name is empty while none is open.
type parent struct {
	*os.File
	name string
}

// openFor makes p the folder that holds name.
func (p *parent) openFor(root *Folder, name string) error {
	if dir := filepath.Dir(name); dir != p.name {
		p.close()
		f, err := root.OpenFile(dir, unix.O_DIRECTORY, 0)
		if err != nil {
			return err
		}
		*p = parent{f, dir}
	}
	return nil
}

func (p *parent) close() {
	if p.name != "" {
		p.Close()
		*p = parent{}
	}
}

// Rename renames from, or fails with fs.ErrExist if to is taken.
func (m *Mover) Rename(from, to string) error {
	if err := m.from.openFor(m.root, from); err != nil {
		return err
	}
	if err := m.to.openFor(m.root, to); err != nil {
		return err
	}
	err := unix.Renameat2(int(m.from.Fd()), filepath.Base(from), int(m.to.Fd()), filepath.Base(to), unix.RENAME_NOREPLACE)
	if err != nil {
		m.Close() // One of the open folders may have been deleted.
	}
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) {
		return renameByLink(m.root, from, to)
	}
	return err
}

// Stamp is Folder.Stamp, but takes only one system call for a file that was just renamed.
func (m *Mover) Stamp(name string) localfs.Stamp {
	var found unix.Stat_t
	if filepath.Dir(name) != m.to.name || m.root.linkedFiles[name] || unix.Fstatat(int(m.to.Fd()), filepath.Base(name), &found, unix.AT_SYMLINK_NOFOLLOW) != nil {
		return m.root.Stamp(name)
	}
	return localfs.StampAt(found.Mtim.Nano(), found.Ctim.Nano())
}

// Close closes the folders that the Mover keeps open.
func (m *Mover) Close() {
	m.from.close()
	m.to.close()
}
