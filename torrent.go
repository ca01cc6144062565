package hither

import (
	"context"
	"io"
	"io/fs"
	"strings"

	"hither/internal/agent"
	"hither/internal/core/place"
)

// A Torrent is content that a client fetches or serves.
type Torrent agent.Download

func (t *Torrent) inner() *agent.Download { return (*agent.Download)(t) }

// Wait waits until every selected file is verified and has its final name. It
// returns an error if ctx ends or the torrent stops before that.
func (t *Torrent) Wait(ctx context.Context) error { return t.inner().Wait(ctx) }

// Stop ends the torrent, and keeps what it has fetched.
func (t *Torrent) Stop() { t.inner().Torrent().Stop() }

// A File is one file of a torrent.
type File struct {
	// Path has slashes, and starts with the torrent's name. It is as the torrent's author
	// wrote it. On disk an unsafe one is changed, so read the file with [Torrent.Open].
	Path string
	Size int64
}

// Files waits for the torrent's metadata, and lists its files.
func (t *Torrent) Files(ctx context.Context) ([]File, error) {
	info, err := t.inner().Info(ctx)
	if err != nil {
		return nil, err
	}
	var files []File
	for _, f := range info.Files {
		if !f.Pad {
			files = append(files, File{strings.Join(f.Path, "/"), f.Size})
		}
	}
	return files, nil
}

// Open returns the selected file with that Path, for one goroutine to read while it
// arrives. The pieces ahead of the reader are fetched first. A read returns only
// verified bytes, and waits for them until ctx ends or the file is closed.
func (t *Torrent) Open(ctx context.Context, path string) (io.ReadSeekCloser, error) {
	info, err := t.inner().Info(ctx)
	if err != nil {
		return nil, err
	}
	index := t.inner().Find(info, path)
	if index < 0 {
		return nil, &fs.PathError{Op: "open", Path: path, Err: fs.ErrNotExist}
	}
	return t.inner().Open(ctx, index)
}

// Status is a torrent's state, at most a second old. Amounts are in bytes.
type Status struct {
	// Size is that of the pieces that are wanted, or 0 until that is known.
	Size, Missing int64
	Complete      bool
	Peers         int
	// ByTier is what this run has fetched and verified, by where it came from.
	ByTier   map[Tier]int64
	Uploaded int64
}

// Status returns the torrent's.
func (t *Torrent) Status() Status {
	s := t.inner().Torrent().QuickStatus()
	status := Status{Size: s.Wanted, Missing: s.Missing(), Complete: s.Complete, Peers: s.Peers, ByTier: map[Tier]int64{}, Uploaded: s.Uploaded}
	for tier, n := range s.ByTier {
		if n > 0 {
			status.ByTier[Tier(place.Tier(tier).String())] = n
		}
	}
	return status
}
