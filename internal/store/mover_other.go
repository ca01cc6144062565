//go:build !linux

package store

// A mover renames files in a folder. This system gives it nothing to keep open.
type mover struct{ root *folder }

// rename renames from, or fails with fs.ErrExist if to is taken.
func (m *mover) rename(from, to string) error { return renameByLink(m.root, from, to) }

func (m *mover) stamp(name string) Stamp { return m.root.stamp(name) }

func (m *mover) close() {}
