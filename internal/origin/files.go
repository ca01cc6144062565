package origin

import (
	"fmt"
	"slices"
	"sort"

	"hither/internal/content"
	"hither/internal/core/origins"
)

// DescribeBadPiece says which file to blame for a piece that an origin sent and that failed its hash.
func DescribeBadPiece(layout *content.Layout, piece int) origins.BadPiece {
	start, size := layout.Piece(piece)
	first, last := fileAt(layout, start), fileAt(layout, start+size-1)
	what, file := NameOf(layout.Files[first]), piecesWithin(layout, first)
	if slices.ContainsFunc(layout.Files[first+1:last+1], func(f content.File) bool { return !f.Pad && f.Size > 0 }) {
		what, file = what+" or a file after it", origins.Span{}
	}
	return origins.BadPiece{File: file, Err: fmt.Errorf("%s fails the torrent's hashes, so it may have changed on the server", what)}
}

// fileAt returns the index of the file that holds a byte of the content.
func fileAt(layout *content.Layout, offset int64) int {
	files := layout.Files
	return sort.Search(len(files), func(i int) bool { return files[i].Offset+files[i].Size > offset })
}

// piecesTouching returns the pieces that hold any byte of a file.
func piecesTouching(layout *content.Layout, file int) origins.Span {
	f, length := layout.Files[file], layout.PieceLength
	return origins.Span{First: int(f.Offset / length), End: int((f.Offset + f.Size + length - 1) / length)}
}

// piecesWithin returns the pieces that lie wholly in a file.
func piecesWithin(layout *content.Layout, file int) origins.Span {
	f, length := layout.Files[file], layout.PieceLength
	return origins.Span{First: int((f.Offset + length - 1) / length), End: int((f.Offset + f.Size) / length)}
}
