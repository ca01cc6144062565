package create

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"hither/internal/store/localfs"
	"hither/internal/wire/metainfo"
)

// CheckOutput returns these two when the torrent file would replace the user's data. Their
// text is meant to follow the torrent file's path in a sentence.
var (
	ErrOutputIsContent = errors.New("is the content itself")
	ErrOutputInContent = errors.New("is part of the content, and no torrent file")
)

// CheckOutput fails if the torrent of the file or folder at contentPath may not be written to
// path. A caller can so fail before the hashing, and not after it. If something harmless to
// replace is at path, the error is fs.ErrExist, which the caller may ignore.
func CheckOutput(path, contentPath string) error {
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return fmt.Errorf("cannot write %s: there is no folder %s; make it first", path, filepath.Dir(path))
	}
	existing, err := os.Stat(path)
	if err != nil {
		return nil // If the path is unusable, the write will report why.
	}
	original, err := os.Stat(contentPath)
	switch {
	case err == nil && os.SameFile(existing, original):
		return ErrOutputIsContent
	case err == nil && existing.Size() > 0 && liesIn(path, original) && !isTorrentFile(path, existing):
		return ErrOutputInContent
	}
	return fs.ErrExist
}

// liesIn reports whether the file at path is somewhere below folder.
func liesIn(path string, folder fs.FileInfo) bool {
	for at := localfs.RealPath(path); at != filepath.Dir(at); {
		at = filepath.Dir(at)
		if stat, err := os.Stat(at); err == nil && os.SameFile(stat, folder) {
			return true
		}
	}
	return false
}

func isTorrentFile(path string, stat fs.FileInfo) bool {
	if stat.Size() > metainfo.MaxSize {
		return false
	}
	data, err := os.ReadFile(path)
	if err == nil {
		_, err = metainfo.Parse(data)
	}
	return err == nil
}

// Outputs returns a value for Options.Outputs: the file at path if there is one, and those
// of streams that go to a regular file. A shell may have sent a command's standard output
// into the content, as with hither share . > link.txt.
func Outputs(path string, streams ...*os.File) (outputs []fs.FileInfo) {
	if stat, err := os.Stat(path); err == nil {
		outputs = append(outputs, stat)
	}
	for _, stream := range streams {
		if stat, err := stream.Stat(); err == nil && stat.Mode().IsRegular() {
			outputs = append(outputs, stat)
		}
	}
	return outputs
}
