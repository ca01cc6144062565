package metainfo

import (
	"crypto/sha256"
	"errors"
	"slices"
	"sort"

	"hither/internal/wire/bencode"
)

// Trees are the Merkle trees of the files of a v2 or hybrid torrent (BEP 52). The info
// dictionary has only their roots. The hashes of the pieces, called the piece layers, come
// from the torrent file or from peers. The zero Trees is that of a v1 torrent.
type Trees struct {
	pieceLength int64
	files       []tree         // files has a tree for each file with data, in the order of the pieces.
	byRoot      map[HashV2]int // byRoot has the index of the first tree with each root.
	layers      bencode.Value  // layers is the "piece layers" dictionary, kept so that it can be written again.
}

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

// withPiece returns the tree that piece i is in, or nil in a v1 torrent.
func (ts *Trees) withPiece(i int) *tree {
	if len(ts.files) == 0 {
		return nil
	}
	return &ts.files[sort.Search(len(ts.files), func(t int) bool { return ts.files[t].first > i })-1]
}

// rootOf returns the v2 hash of a file, or zero if it has none.
func (ts *Trees) rootOf(f File) HashV2 {
	if len(ts.files) == 0 || f.Size == 0 || f.Pad {
		return HashV2{}
	}
	return ts.withPiece(int(f.Offset / ts.pieceLength)).root
}

// pieceHeight returns the height of a piece's node above the leaves.
func (ts *Trees) pieceHeight() int { return heightOver(ts.pieceLength / BlockSize) }

var errBadLayers = errors.New("the torrent's piece layers do not match its files; download it again, or use its magnet link")

// readLayers takes the "piece layers" of a torrent file, which may lack some or all.
func (ts *Trees) readLayers(dict bencode.Value) error {
	ts.layers = dict
	for root, value := range dict.Entries() {
		if len(root) != sha256.Size {
			continue
		}
		t := ts.withRoot(HashV2(root))
		if t == nil || t.known() {
			continue
		}
		nodes, _ := value.Bytes()
		if len(nodes) != t.pieces*sha256.Size {
			return errBadLayers
		}
		lower := layer{nodes, ts.pieceHeight()}
		upper := lower.above(min(lower.height+requestHeight, t.height()))
		if upper.node(t.height(), 0) != t.root {
			return errBadLayers
		}
		t.lower, t.upper = lower, upper
	}
	for i, t := range ts.files { // Files with the same content share a layer.
		ts.files[i].lower = ts.withRoot(t.root).lower
	}
	return nil
}

// withRoot returns the tree of the first file that has this root, or nil.
func (ts *Trees) withRoot(root HashV2) *tree {
	if i, ok := ts.byRoot[root]; ok {
		return &ts.files[i]
	}
	return nil
}

// withLayers returns a copy of ts that also has these piece layers, by their roots.
func (ts *Trees) withLayers(layers map[HashV2]Hashes) (Trees, error) {
	dict := bencode.Dict{}
	for root, nodes := range ts.layers.Entries() {
		dict[string(root)] = nodes
	}
	for root, nodes := range layers {
		dict[string(root[:])] = bencode.String(nodes)
	}
	with := *ts
	with.files = slices.Clone(ts.files)
	err := with.readLayers(dict.Encode())
	return with, err
}
