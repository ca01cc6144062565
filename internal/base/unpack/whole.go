package unpack

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
)

// ReadAll returns the unpacked content of r, which may have up to limit bytes both
// before and after. It also opens a zip archive that holds one file, or only one
// whose name has any of the extensions.
func ReadAll(r io.Reader, limit int64, extensions ...string) ([]byte, error) {
	data, err := ReadAtMost(r, limit)
	if err != nil {
		return nil, err
	}
	var content io.ReadCloser
	if bytes.HasPrefix(data, []byte("PK\x03\x04")) {
		content, err = openZip(data, extensions)
	} else {
		content, err = NewReader(bytes.NewReader(data))
	}
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return ReadAtMost(content, limit)
}

// ReadAtMost reads all of r as it is, and fails if that is more than limit bytes. After an error
// of r, it also returns what it has read.
func ReadAtMost(r io.Reader, limit int64) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("it is larger than the limit of %d MiB; check that it is the right file", limit>>20)
	}
	return data, err
}

func openZip(data []byte, extensions []string) (io.ReadCloser, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, fmt.Errorf("cannot unpack it: %w", err)
	}
	files := slices.DeleteFunc(slices.Clone(archive.File), func(f *zip.File) bool {
		return f.FileInfo().IsDir() || strings.HasPrefix(f.Name, "__MACOSX/")
	})
	if count := len(files); count != 1 {
		files = slices.DeleteFunc(files, func(f *zip.File) bool { return !slices.Contains(extensions, strings.ToLower(path.Ext(f.Name))) })
		if len(files) != 1 {
			return nil, fmt.Errorf("it is a zip archive of %d files; unpack it, and name the one to read", count)
		}
	}
	return files[0].Open()
}
