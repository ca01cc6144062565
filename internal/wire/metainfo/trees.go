package metainfo

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sort"
	"strconv"

	"hither/internal/wire/bencode"
)

// A tree is what a v2 torrent says about the Merkle tree of one file that has data.
type tree struct {
	root          HashV2
	size          int64
	first, pieces int // first is the index in the torrent of the file's first piece.

	// A file of several pieces has these two once its piece layer is known. The lower one is
	// the piece layer. The upper one is cached so that a proof need not hash all of the lower.
	lower, upper layer
}

// known reports whether the hashes of all of the file's pieces are known.
func (t *tree) known() bool { return t.pieces == 1 || t.lower.nodes != nil }

func (t *tree) height() int { return heightOver(ceilDiv(t.size, BlockSize)) }

func (t *tree) pieceHash(i int) HashV2 {
	if t.pieces == 1 {
		return t.root
	}
	return t.lower.nodes.at(i)
}

// treeAt returns the tree that piece i is in, or nil in a v1 torrent.
func (in *Info) treeAt(i int) *tree {
	if len(in.trees) == 0 {
		return nil
	}
	return &in.trees[sort.Search(len(in.trees), func(t int) bool { return in.trees[t].first > i })-1]
}

func (in *Info) pieceHeight() int { return heightOver(in.PieceLength / BlockSize) }

// Filled returns how much of piece i a v2 file fills, or the size of a v1 piece.
func (in *Info) Filled(i int) int64 {
	if t := in.treeAt(i); t != nil {
		return min(in.PieceLength, t.size-int64(i-t.first)*in.PieceLength)
	}
	return in.PieceSize(i)
}

func halvesDiffer(what string) error {
	return fmt.Errorf("the v1 and v2 halves of this hybrid torrent disagree on %s; ask its publisher for a sound one", what)
}

// buildTrees checks the files of a v2 file tree, and assigns each its range of pieces.
func (in *Info) buildTrees(v2 fileList) error {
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
		if err := in.compareHalves(v2.files, trees, pieces); err != nil {
			return err
		}
	} else {
		in.Files, in.Length = align(v2.files, in.PieceLength), pieces*in.PieceLength
	}
	in.trees, in.byRoot = trees, byRoot
	return nil
}

// compareHalves fails unless in.Files puts the files of the tree in the same pieces.
// Tools differ on where empty files go, and on whether the last file is padded.
func (in *Info) compareHalves(v2 []File, trees []tree, pieces int64) error {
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

var errBadLayers = errors.New("the torrent's piece layers do not match its files; download it again, or use its magnet link")

// readLayers takes the "piece layers" of a torrent file, which may lack some or all.
func (in *Info) readLayers(dict bencode.Value) error {
	in.layers = dict
	for root, value := range dict.Entries() {
		if len(root) != sha256.Size {
			continue
		}
		t := in.treeOf(HashV2(root))
		if t == nil || t.known() {
			continue
		}
		nodes, _ := value.Bytes()
		if len(nodes) != t.pieces*sha256.Size {
			return errBadLayers
		}
		lower := layer{nodes, in.pieceHeight()}
		upper := lower.above(min(lower.height+requestHeight, t.height()))
		if upper.node(t.height(), 0) != t.root {
			return errBadLayers
		}
		t.lower, t.upper = lower, upper
	}
	for i, t := range in.trees { // Files with the same content share a layer.
		in.trees[i].lower = in.treeOf(t.root).lower
	}
	return nil
}

// treeOf returns the tree of the first file that has this root, or nil.
func (in *Info) treeOf(root HashV2) *tree {
	if i, ok := in.byRoot[root]; ok {
		return &in.trees[i]
	}
	return nil
}

// WithLayers returns a copy of in that also has these piece layers, by their roots.
func (in *Info) WithLayers(layers map[HashV2]Hashes) (*Info, error) {
	dict := bencode.Dict{}
	for root, nodes := range in.layers.Entries() {
		dict[string(root)] = nodes
	}
	for root, nodes := range layers {
		dict[string(root[:])] = bencode.String(nodes)
	}
	with := *in
	with.trees = slices.Clone(in.trees)
	if err := with.readLayers(dict.Encode()); err != nil {
		return nil, err
	}
	return &with, nil
}

// Verifiable reports whether the hash of every piece is known. Only a v2-only torrent
// can lack some: its piece layers are no part of the info dictionary.
func (in *Info) Verifiable() bool {
	return in.V1() || !slices.ContainsFunc(in.trees, func(t tree) bool { return !t.known() })
}

// Flaw returns why a v2 or hybrid torrent cannot be fetched, or nil. Such a torrent still
// parses, so that its name and files can be shown.
func (in *Info) Flaw() error { return in.flaw }
