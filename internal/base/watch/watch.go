// Package watch notices when a file has changed. It polls, which sees through
// renames, links and network file systems alike.
package watch

import (
	"context"
	"io/fs"
	"os"
	"time"
)

// Interval is the time between two polls. A change counts once two polls agree, so that a file is seldom
// read while it is being written.
const Interval = time.Second

// A Version tells one content of a file from another. It is zero if there is no file.
type Version struct{ info fs.FileInfo }

// Of returns the version that is at path now. Take it before reading the file.
func Of(path string) Version {
	info, _ := os.Stat(path) // Reading the file will report any error.
	return Version{info}
}

// Equal reports whether v and w are the same version.
func (v Version) Equal(w Version) bool {
	a, b := v.info, w.info
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}

// IsStream reports whether the file is a pipe or a device, which can be read only once.
func (v Version) IsStream() bool {
	return v.info != nil && !v.info.Mode().IsRegular() && !v.info.IsDir()
}

// File calls changed once for each version of path after known, including the lack
// of a file, until ctx ends. It returns at once if known is a stream.
func File(ctx context.Context, path string, known Version, changed func(Version)) {
	if known.IsStream() {
		return
	}
	ticker := time.NewTicker(Interval)
	defer ticker.Stop()
	for last := known; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := Of(path)
		if now.Equal(last) && !now.Equal(known) && !now.IsStream() {
			known = now
			changed(now)
		}
		last = now
	}
}
