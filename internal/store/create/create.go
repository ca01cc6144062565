// Package create makes a torrent from a file or folder. It walks the folder, leaves out
// what should not be published, and hashes the rest.
package create

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"

	"hither/internal/content"
	"hither/internal/store/handles"
	"hither/internal/store/localfs"
	"hither/internal/store/scan"
	"hither/internal/store/statedir"
	"hither/internal/wire/metainfo"
)

// Options adjust Torrent. The zero value is valid.
type Options struct {
	Format      metainfo.Format
	PieceLength int64 // If this is 0, Torrent chooses a length to suit the size.
	Private     bool  // Peers are to come from the trackers only (BEP 27).
	Pad         bool  // Every file is to start on a piece boundary (BEP 47), as it always does in v2.
	Filter      Filter
	// Outputs are files that the caller writes to. They are left out, by whatever path they are reached.
	Outputs []fs.FileInfo
	// State is left out too, and so is the user's default state folder.
	State statedir.Dir
	// LeftOut is told what the torrent will not hold, if anything, before the hashing.
	LeftOut func([]Omission)
	// Progress is told, one call at a time, how many bytes are hashed.
	Progress func(done, total int64)
}

// Torrent hashes the file or folder at path, on all cores, into a torrent. It
// follows symbolic links, and leaves out empty folders, hidden files and Hither's own.
func Torrent(ctx context.Context, path string, opt Options) (*metainfo.Info, error) {
	name, err := torrentName(path)
	if err != nil {
		return nil, err
	}
	sources, omitted, err := listFiles(ctx, path, name, opt)
	if err != nil {
		return nil, err
	}
	if len(omitted) > 0 && opt.LeftOut != nil {
		opt.LeftOut(omitted)
	}
	var size int64
	for _, f := range sources {
		size += f.stat.Size()
	}
	if size == 0 && len(omitted) > 0 {
		return nil, fmt.Errorf("%s holds no data but in files that are left out; a torrent needs at least one byte", path)
	}
	if size == 0 {
		return nil, fmt.Errorf("%s holds no data; a torrent needs at least one byte", path)
	}
	opt.PieceLength = cmp.Or(opt.PieceLength, content.ChoosePieceLength(size))
	if err := content.CheckPieceLength(opt.PieceLength); err != nil {
		return nil, err
	}

	layout, paths := layOut(sources, opt)
	if layout.Pieces() > metainfo.MaxPieces {
		return nil, fmt.Errorf("%s makes %d pieces, and the limit is %d; use longer pieces", path, layout.Pieces(), metainfo.MaxPieces)
	}
	sums, err := hashPieces(ctx, layout, paths, opt)
	if err != nil {
		return nil, err
	}
	for _, f := range sources {
		if err := f.checkUnchanged(); err != nil {
			return nil, err
		}
	}
	return opt.Format.NewInfo(name, opt.PieceLength, layout.Files, sums, opt.Private)
}

// torrentName returns the last element of path, which may be given as ".".
func torrentName(path string) (string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", localfs.Failure("find", path, err)
	}
	if filepath.Dir(absolute) == absolute {
		return "", fmt.Errorf("%s has no name to give a torrent; choose a folder inside it", path)
	}
	return filepath.Base(absolute), nil
}

// layOut lays the files end to end, with the pads that opt calls for. It also returns
// where to read each entry of the layout from, which is "" for a pad.
func layOut(sources []sourceFile, opt Options) (layout *content.Layout, paths []string) {
	layout = &content.Layout{PieceLength: opt.PieceLength}
	add := func(f content.File, path string) {
		f.Offset = layout.Length
		layout.Files, paths = append(layout.Files, f), append(paths, path)
		layout.Length += f.Size
	}
	pad := func() {
		if over := layout.Length % opt.PieceLength; over > 0 {
			gap := opt.PieceLength - over
			add(content.File{Path: []string{sources[0].elements[0], ".pad", strconv.FormatInt(gap, 10)}, Size: gap, Pad: true}, "")
		}
	}
	for _, f := range sources {
		size := f.stat.Size()
		if opt.Pad && size > 0 {
			pad()
		}
		add(content.File{Path: f.elements, Size: size, Executable: f.stat.Mode()&0o100 != 0}, f.path)
		// libtorrent pads after every file, even the last. Doing the same makes the info-hashes agree.
		if opt.Format != metainfo.V1 && len(sources) > 1 {
			pad()
		}
	}
	return layout, paths
}

// hashPieces returns the hashes of every piece of a layout whose files are at paths.
func hashPieces(ctx context.Context, layout *content.Layout, paths []string, opt Options) ([]metainfo.Sums, error) {
	source := scan.Source{Layout: layout, Files: handles.New(os.Open), Display: func(path string) string { return path }}
	sums := make([]metainfo.Sums, layout.Pieces())
	var zeros metainfo.ZeroCache
	hashers := sync.Pool{New: func() any { return new([scan.MaxRun]metainfo.Hasher) }}
	err := source.EachRun(ctx, opt.Progress, func(r *scan.Reader, first, end int) error {
		run := hashers.Get().(*[scan.MaxRun]metainfo.Hasher)
		defer hashers.Put(run)
		tasks := make([]scan.Task, end-first)
		for i := range tasks {
			extents, shape := describePiece(layout, paths, first+i, opt.Format)
			run[i].Reset(shape)
			tasks[i] = scan.Task{Extents: extents, Digest: &run[i]}
		}
		if err := r.Read(ctx, tasks); err != nil {
			return err
		}
		for i := range tasks {
			sums[first+i] = zeros.Sum(&run[i])
		}
		return nil
	})
	return sums, cmp.Or(err, source.Files.CloseAll())
}

// describePiece returns where a piece's bytes are, and how they are to be hashed.
func describePiece(layout *content.Layout, paths []string, piece int, format metainfo.Format) ([]scan.Extent, metainfo.Shape) {
	var extents []scan.Extent
	offset, size := layout.Piece(piece)
	for span := range layout.Spans(offset, size) {
		extents = append(extents, scan.Extent{Span: span, Name: paths[span.File]})
	}
	if format == metainfo.V1 {
		return extents, metainfo.PlainShape(size)
	}
	only := extents[0] // In v2, every piece lies in exactly one file.
	return extents, format.Shape(layout.PieceLength, size, layout.Files[only.File].Size, only.InFile)
}
