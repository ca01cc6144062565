//go:build !linux

package atomicfile

// renameNoReplace renames from, or fails with fs.ErrExist if to is taken.
func renameNoReplace(from, to string) error { return renameByLink(from, to) }
