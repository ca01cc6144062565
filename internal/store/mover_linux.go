package store

import (
	"errors"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A mover renames files in a folder, for one goroutine. Small files come many to a piece and
// mostly share their parents, so it keeps the last two open. Close it soon: it would follow
// a parent that someone moves away.
type mover struct {
	root     *folder
	from, to parent
}

// A parent is an open folder, or none if it has no name.
type parent struct {
	*os.File
	name string
}

// of makes p the parent of name.
func (p *parent) of(root *folder, name string) error {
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

// rename renames from, or fails with fs.ErrExist if to is taken.
func (m *mover) rename(from, to string) error {
	if err := m.from.of(m.root, from); err != nil {
		return err
	}
	if err := m.to.of(m.root, to); err != nil {
		return err
	}
	err := unix.Renameat2(int(m.from.Fd()), filepath.Base(from), int(m.to.Fd()), filepath.Base(to), unix.RENAME_NOREPLACE)
	if err != nil {
		m.close() // a parent may have been deleted
	}
	if errors.Is(err, unix.EINVAL) || errors.Is(err, unix.ENOSYS) {
		return renameByLink(m.root, from, to)
	}
	return err
}

// stamp is the folder's stamp, in one call for a name that was just given.
func (m *mover) stamp(name string) Stamp {
	var found unix.Stat_t
	if filepath.Dir(name) != m.to.name || m.root.linkedFiles[name] || unix.Fstatat(int(m.to.Fd()), filepath.Base(name), &found, unix.AT_SYMLINK_NOFOLLOW) != nil {
		return m.root.stamp(name)
	}
	return stampAt(found.Mtim.Nano(), found.Ctim.Nano())
}

func (m *mover) close() {
	m.from.close()
	m.to.close()
}
