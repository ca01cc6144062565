package store

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"math/bits"
	"os"
	"path/filepath"
	"strconv"

	"hither/internal/wire/metainfo"
)

const (
	// minPieceLength is one block, the unit in which peers ask for data.
	minPieceLength = 16 << 10
	// maxChosenPieceLength is the largest piece that every common client takes.
	maxChosenPieceLength = 16 << 20
	// targetPieces is enough pieces for a large site to share out its imports,
	// and few enough to keep the torrent file near 40 KiB.
	targetPieces = 2048
)

// CreateOptions adjust Create. The zero value is valid.
type CreateOptions struct {
	Format      metainfo.Format
	PieceLength int64 // 0 chooses one to suit the size
	Private     bool  // peers come from the trackers only (BEP 27)
	Pad         bool  // start every file on a piece boundary (BEP 47), as v2 always does
	Filter      Filter
	// Outputs are files that the caller writes to. They are left out, by whatever path they are reached.
	Outputs []fs.FileInfo
	// State is left out too, and so is the user's default state folder.
	State State
	// LeftOut is told what the torrent will not hold, if anything, before the hashing.
	LeftOut func([]Omission)
	// Progress is told, one call at a time, how many bytes are hashed.
	Progress func(done, total int64)
}

// CheckPieceLength fails unless Create can make pieces of n bytes.
func CheckPieceLength(n int64) error {
	if n < minPieceLength || n > metainfo.MaxPieceLength || bits.OnesCount64(uint64(n)) != 1 {
		return fmt.Errorf("a piece cannot be %d bytes long; use a power of two from %dKiB to %dMiB",
			n, minPieceLength>>10, metainfo.MaxPieceLength>>20)
	}
	return nil
}

// Create hashes the file or folder at path, on all cores, into a torrent. It
// follows symbolic links, and leaves out empty folders, hidden files and Hither's own.
func Create(ctx context.Context, path string, opt CreateOptions) (*metainfo.Info, error) {
	name, err := torrentName(path)
	if err != nil {
		return nil, err
	}
	originals, omitted, err := listOriginals(ctx, path, name, opt)
	if err != nil {
		return nil, err
	}
	if len(omitted) > 0 && opt.LeftOut != nil {
		opt.LeftOut(omitted)
	}
	var size int64
	for _, o := range originals {
		size += o.stat.Size()
	}
	if size == 0 && len(omitted) > 0 {
		return nil, fmt.Errorf("%s holds no data but in files that are left out; a torrent needs at least one byte", path)
	}
	if size == 0 {
		return nil, fmt.Errorf("%s holds no data; a torrent needs at least one byte", path)
	}
	opt.PieceLength = cmp.Or(opt.PieceLength, ChoosePieceLength(size))
	if err := CheckPieceLength(opt.PieceLength); err != nil {
		return nil, err
	}

	entries, c := arrange(originals, opt)
	if c.pieces() > metainfo.MaxPieces {
		return nil, fmt.Errorf("%s makes %d pieces, and the limit is %d; use longer pieces", path, c.pieces(), metainfo.MaxPieces)
	}
	sums, err := hashPieces(ctx, c, opt)
	if err != nil {
		return nil, err
	}
	for _, o := range originals {
		if err := o.checkUnchanged(); err != nil {
			return nil, err
		}
	}
	return opt.Format.NewInfo(name, opt.PieceLength, entries, sums, opt.Private)
}

// torrentName returns the last element of path, which may be given as ".".
func torrentName(path string) (string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", failure("find", path, err)
	}
	if filepath.Dir(absolute) == absolute {
		return "", fmt.Errorf("%s has no name to give a torrent; choose a folder inside it", path)
	}
	return filepath.Base(absolute), nil
}

// ChoosePieceLength returns what Create uses for content of this size, unless told otherwise.
func ChoosePieceLength(size int64) int64 {
	length := int64(minPieceLength)
	for length < maxChosenPieceLength && size > length*targetPieces {
		length *= 2
	}
	return length
}

// arrange lays the originals end to end, and returns them both as a torrent
// lists them and as content to read.
func arrange(originals []original, opt CreateOptions) ([]metainfo.File, content) {
	var entries []metainfo.File
	c := content{pieceLength: opt.PieceLength}
	pad := func() {
		if over := c.length % c.pieceLength; over > 0 {
			gap := c.pieceLength - over
			entries = append(entries, metainfo.File{Path: []string{originals[0].elements[0], ".pad", strconv.FormatInt(gap, 10)}, Size: gap, Pad: true})
			c.length += gap
		}
	}
	for _, o := range originals {
		size := o.stat.Size()
		if opt.Pad && size > 0 {
			pad()
		}
		entries = append(entries, metainfo.File{Path: o.elements, Size: size, Executable: o.stat.Mode()&0o100 != 0})
		if size > 0 {
			c.files = append(c.files, &file{offset: c.length, size: size, final: o.path})
		}
		c.length += size
		if opt.Format != metainfo.V1 && len(originals) > 1 { // where libtorrent does, so that the info-hashes agree
			pad()
		}
	}
	return entries, c
}

func hashPieces(ctx context.Context, c content, opt CreateOptions) ([]metainfo.Sums, error) {
	s := &Files{content: c, handles: newHandles(os.Open)}
	sums := make([]metainfo.Sums, c.pieces())
	err := c.eachRun(ctx, opt.Progress, func(h *hasher, first, end int) error {
		var tasks []task
		for i := first; i < end; i++ {
			tasks = append(tasks, c.original(i, opt.Format))
		}
		found, err := h.sum(ctx, s, tasks)
		copy(sums[first:], found)
		return err
	})
	return sums, cmp.Or(err, s.Close())
}

// original returns the task of hashing piece i from the files that a torrent is made of.
func (c *content) original(i int, format metainfo.Format) task {
	off, size := c.piece(i)
	t := task{piece: i, shape: metainfo.PlainShape(size)}
	for sp := range c.spans(off, size) {
		t.extents = append(t.extents, extent{sp, sp.file.final})
	}
	if format != metainfo.V1 {
		t.shape = format.Shape(c.pieceLength, size, t.extents[0].file.size, t.extents[0].at)
	}
	return t
}
