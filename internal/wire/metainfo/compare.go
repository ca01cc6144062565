package metainfo

import (
	"cmp"
	"slices"
)

// FilesDiffer reports whether the metadata alone shows that file i of a and file k of b have
// different content. The files may differ even if it returns false, because v1 hashes can be
// compared only where both torrents cut the file into the same pieces.
func FilesDiffer(a *Info, i int, b *Info, k int) bool {
	f, g := a.Files[i], b.Files[k]
	if f.Size != g.Size || !slices.Equal(f.Link, g.Link) {
		return true
	}
	if rootA, rootB := a.rootOf(f), b.rootOf(g); !rootA.IsZero() && !rootB.IsZero() {
		return rootA != rootB
	}
	length := a.PieceLength
	if !a.V1() || !b.V1() || length != b.PieceLength || f.Offset%length != g.Offset%length {
		return false
	}
	for at := (length - f.Offset%length) % length; at < f.Size; at += length {
		p, q := int((f.Offset+at)/length), int((g.Offset+at)/length)
		ownPiece := a.PieceSize(p) == b.PieceSize(q) && at+a.PieceSize(p) <= f.Size
		if ownPiece && a.PieceHash(p) != b.PieceHash(q) {
			return true
		}
	}
	return false
}

// rootOf returns the v2 hash of a file, or zero if it has none.
func (in *Info) rootOf(f File) HashV2 {
	i, found := slices.BinarySearchFunc(in.trees, int(f.Offset/in.PieceLength), func(t tree, first int) int { return cmp.Compare(t.first, first) })
	if !found || f.Size == 0 {
		return HashV2{}
	}
	return in.trees[i].root
}
