package metainfo

import "slices"

// FilesDiffer reports whether the metadata alone shows that file i of a and file k of b have
// different content. The files may differ even if it returns false, because v1 hashes can be
// compared only where both torrents cut the file into the same pieces.
func FilesDiffer(a *Info, i int, b *Info, k int) bool {
	f, g := a.Files[i], b.Files[k]
	if f.Size != g.Size || !slices.Equal(f.Link, g.Link) {
		return true
	}
	if rootA, rootB := a.Trees.rootOf(f), b.Trees.rootOf(g); !rootA.IsZero() && !rootB.IsZero() {
		return rootA != rootB
	}
	length := a.PieceLength
	if !a.V1() || !b.V1() || length != b.PieceLength || f.Offset%length != g.Offset%length {
		return false
	}
	for at := (length - f.Offset%length) % length; at < f.Size; at += length {
		p, q := a.Piece(int((f.Offset+at)/length)), b.Piece(int((g.Offset+at)/length))
		ownPiece := p.Size == q.Size && at+p.Size <= f.Size
		if ownPiece && p.Sums.V1 != q.Sums.V1 {
			return true
		}
	}
	return false
}
