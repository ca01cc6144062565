package content

import (
	"iter"
	"slices"
	"sort"

	"hither/internal/core/swarm/protocol"
	"hither/internal/wire/metainfo"
)

// A File is one entry of a layout: a file, a symbolic link or a pad. Its path comes from
// whoever described the content, and is not safe to use on a disk as it is.
//
// It is the same type as a torrent's entry, so that a layout shares the torrent's list
// and does not copy it. A torrent may have a million files.
type File = metainfo.File

// A Layout lays files end to end, and cuts the result into pieces of equal length.
// Offsets count from the start of the first piece, and include the pads.
type Layout struct {
	PieceLength int64
	Length      int64  // Length is the size of all files together, pads included.
	Files       []File // Files is in the order of the offsets. Nobody may change it.
}

// Pieces returns the number of pieces. Content whose files are all empty has none.
func (l *Layout) Pieces() int { return int((l.Length + l.PieceLength - 1) / l.PieceLength) }

// Piece returns the offset and the size of a piece. Only the last piece can be short.
func (l *Layout) Piece(piece int) (offset, size int64) {
	offset = int64(piece) * l.PieceLength
	return offset, min(l.PieceLength, l.Length-offset)
}

// A Span is the part of a range of offsets that lies in one file.
type Span struct {
	File    int   // File is an index into the layout's Files.
	InRange int64 // InRange is where the span starts, counted from the start of the range.
	InFile  int64 // InFile is where it starts, counted from the start of the file.
	Size    int64
}

// Spans yields the spans of the size bytes at offset, in order. Whatever lies between
// them is padding.
func (l *Layout) Spans(offset, size int64) iter.Seq[Span] {
	return func(yield func(Span) bool) {
		end := offset + size
		for i := l.fileAt(offset); i < len(l.Files) && l.Files[i].Offset < end; i++ {
			f := &l.Files[i]
			from, to := max(offset, f.Offset), min(end, f.Offset+f.Size)
			if !f.Pad && from < to && !yield(Span{i, from - offset, from - f.Offset, to - from}) {
				return
			}
		}
	}
}

// fileAt returns the index of the first file that ends after offset.
func (l *Layout) fileAt(offset int64) int {
	return sort.Search(len(l.Files), func(i int) bool { return l.Files[i].Offset+l.Files[i].Size > offset })
}

// SwarmLayout returns what a swarm needs to know of the layout: the sizes of the pieces,
// and how much of the end of each is padding, which is never requested.
func (l *Layout) SwarmLayout() protocol.Layout {
	padding := map[int]int{}
	// The files are taken from the last, so that several pads at the end of one piece add up.
	for _, f := range slices.Backward(l.Files) {
		for end := f.Offset + f.Size; f.Pad && end > f.Offset; {
			piece := int((end - 1) / l.PieceLength)
			pieceStart, size := l.Piece(piece)
			start := max(f.Offset, pieceStart)
			if end == pieceStart+size-int64(padding[piece]) {
				padding[piece] += int(end - start)
			}
			end = start
		}
	}
	return protocol.Layout{PieceLength: int(l.PieceLength), Length: l.Length, Padding: padding}
}
