package metainfo

import (
	"crypto/sha256"
	"fmt"
	"math/bits"
	"slices"
	"strconv"
)

func halvesDiffer(what string) error {
	return fmt.Errorf("the v1 and v2 halves of this hybrid torrent disagree on %s; ask its publisher for a sound one", what)
}

// addTrees checks the files of a v2 file tree, assigns each its range of pieces, and sets
// in.Trees. In a v2-only torrent it also adds the pads to in.Files.
func addTrees(in *Info, v2 fileList) error {
	if in.PieceLength < BlockSize || bits.OnesCount64(uint64(in.PieceLength)) != 1 {
		return fmt.Errorf("the torrent's piece length is %d, and in v2 it must be a power of two from 16 KiB; ask its publisher for a sound one", in.PieceLength)
	}
	var trees []tree
	var pieces int64
	byRoot := map[HashV2]int{}
	for i, f := range v2.files {
		if f.Size == 0 {
			continue
		}
		name := f.Path[len(f.Path)-1]
		if f.Pad {
			return fmt.Errorf("%.80q is a pad file, which a v2 torrent cannot list; make the torrent without it", name)
		}
		if len(v2.roots[i]) != sha256.Size {
			return fmt.Errorf(`file %.80q in the torrent has no "pieces root" of %d bytes, so it cannot be verified`, name, sha256.Size)
		}
		root, n := HashV2(v2.roots[i]), ceilDiv(f.Size, in.PieceLength)
		if pieces+n > MaxPieces {
			return fmt.Errorf("the torrent has more than %d pieces, which is the limit; make it again with larger pieces", MaxPieces)
		}
		if same, ok := byRoot[root]; !ok {
			byRoot[root] = len(trees)
		} else if trees[same].size != f.Size {
			return fmt.Errorf("file %.80q in the torrent has the hash of a file of another size; ask its publisher for a sound torrent", name)
		}
		trees = append(trees, tree{root: root, size: f.Size, first: int(pieces), pieces: int(n)})
		pieces += n
	}
	if in.V1() {
		if err := compareHalves(in, v2.files, trees, pieces); err != nil {
			return err
		}
	} else {
		in.Files, in.Length = align(v2.files, in.PieceLength), pieces*in.PieceLength
	}
	in.Trees = Trees{pieceLength: in.PieceLength, files: trees, byRoot: byRoot}
	return nil
}

// compareHalves fails unless in.Files puts the files of the tree in the same pieces.
// Tools differ on where empty files go, and on whether the last file is padded.
func compareHalves(in *Info, v2 []File, trees []tree, pieces int64) error {
	hasNoData := func(f File) bool { return f.Pad || f.Size == 0 }
	v1, v2 := slices.DeleteFunc(slices.Clone(in.Files), hasNoData), slices.DeleteFunc(slices.Clone(v2), hasNoData)
	if len(v1) != len(v2) {
		return halvesDiffer("the number of files")
	}
	for i, f := range v1 {
		// In v2, a folder that holds only a file of the same name looks like a single file.
		named := slices.Equal(f.Path, v2[i].Path) || len(v2[i].Path) == 1 && slices.Equal(f.Path[1:], v2[i].Path)
		if !named || f.Size != v2[i].Size || f.Offset != int64(trees[i].first)*in.PieceLength {
			return halvesDiffer(fmt.Sprintf("the name, size or place of %.80q", f.Path[len(f.Path)-1]))
		}
	}
	if ceilDiv(in.Length, in.PieceLength) != pieces {
		return halvesDiffer("the number of pieces")
	}
	return nil
}

// align returns files with their offsets, and a pad after each that ends within a piece.
func align(files []File, pieceLength int64) (aligned []File) {
	var length int64
	for _, f := range files {
		f.Offset = length
		aligned, length = append(aligned, f), length+f.Size
		if gap := (pieceLength - length%pieceLength) % pieceLength; gap > 0 {
			path := []string{f.Path[0], padFolder, strconv.FormatInt(gap, 10)}
			aligned, length = append(aligned, File{Path: path, Offset: length, Size: gap, Pad: true}), length+gap
		}
	}
	return aligned
}
