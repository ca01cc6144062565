package database

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"hither/internal/base/atomicfile"
)

const (
	// currentFormat changes whenever an older Hither would misread the folder.
	currentFormat = "2"
	firstFormat   = "1"
	// versionFile names the format. It is a file of its own, so that a folder in a newer format
	// is refused before its database is opened.
	versionFile = "version"
)

// checkVersion reports whether the folder is in an earlier format, and fails if it is in an
// unknown one. It gives a new folder its version file.
func checkVersion(dir string) (outdated bool, err error) {
	path := filepath.Join(dir, versionFile)
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, atomicfile.Write(path, []byte(currentFormat+"\n"), 0o666)
	} else if err != nil {
		return false, err
	}
	switch format := strings.Trim(string(data), "\x00 \t\r\n"); format {
	case currentFormat:
		return false, nil
	case firstFormat, "": // A crash can empty the file. That is harmless, since each value shows its own format.
		return true, nil
	default:
		return false, fmt.Errorf("%s is in format %.20q, and this hither reads format %s; use a newer hither, or another --state", dir, format, currentFormat)
	}
}

// markVersion writes the current format into the version file. It overwrites the file in place,
// because a full disk has no room for a new one.
func markVersion(dir string) error {
	f, err := os.OpenFile(filepath.Join(dir, versionFile), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteString(currentFormat + "\n")
	return cmp.Or(err, f.Sync(), f.Close())
}
