//go:build !linux

package folder

import "hither/internal/store/localfs"

// A Mover renames files in a folder. On this system it has nothing to keep open.
type Mover struct{ root *Folder }

// Rename renames from, or fails with fs.ErrExist if to is taken.
func (m *Mover) Rename(from, to string) error { return renameByLink(m.root, from, to) }

// Stamp is Folder.Stamp.
func (m *Mover) Stamp(name string) localfs.Stamp { return m.root.Stamp(name) }

// Close does nothing on this system.
func (m *Mover) Close() {}
