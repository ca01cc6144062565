package metainfo

import (
	"crypto/sha256"
	"math/bits"
)

const (
	// requestHeight makes each of our requests ask for 512 hashes, the most that BEP 52 advises.
	requestHeight = 9
	// maxRange is the most hashes that libtorrent asks for: the blocks of a piece of 128 MiB.
	maxRange = 8192
)

// A HashRange names some nodes of a file's Merkle tree, as peers ask for them (BEP 52).
// The answer is those nodes, and then the uncles that prove them, lowest first.
type HashRange struct {
	Root         HashV2
	Base         uint32 // Base is the height of the nodes, which is 0 for the leaves.
	Index, Count uint32
	Proofs       uint32 // Proofs is the height of the highest uncle above Base.
}

// MissingHashes returns the requests that together get every piece layer that is not known.
func (ts *Trees) MissingHashes() (missing []HashRange) {
	for i := range ts.files {
		t := &ts.files[i]
		if t.known() || ts.withRoot(t.root) != t {
			continue
		}
		levels := t.height() - ts.pieceHeight()
		count := 1 << min(levels, requestHeight)
		for index := 0; index < t.pieces; index += count {
			missing = append(missing, HashRange{t.root, uint32(ts.pieceHeight()), uint32(index), uint32(count), uint32(levels - 1)})
		}
	}
	return missing
}

// Accept checks the answer to one of MissingHashes against the file's root. If the answer
// is right, Accept copies it to its place in that root's entry of layers.
func (ts *Trees) Accept(r HashRange, answer Hashes, layers map[HashV2]Hashes) bool {
	count, own := int(r.Count), heightOver(int64(r.Count))
	if len(answer) != (count+int(r.Proofs)+1-own)*sha256.Size {
		return false
	}
	node := layer{answer.from(0, count), int(r.Base)}.node(int(r.Base)+own, 0)
	for i, at := count, r.Index/r.Count; i < answer.Len(); i, at = i+1, at/2 {
		if at%2 == 0 {
			node = parent(node, answer.at(i))
		} else {
			node = parent(answer.at(i), node)
		}
	}
	if node != r.Root {
		return false
	}
	if layers[r.Root] == nil {
		layers[r.Root] = make(Hashes, ts.withRoot(r.Root).pieces*sha256.Size)
	}
	copy(layers[r.Root].from(int(r.Index), count), answer)
	return true
}

// A Proof holds what is needed to answer one request for hashes.
type Proof struct {
	// Answer reads the pieces from First to before End. The two are equal if it reads none.
	First, End int

	trees *Trees
	tree  *tree
	asked HashRange
}

// Prove prepares the answer to r. It returns false if r is malformed, asks for a layer other
// than the leaves or the pieces, or needs a piece layer that is not known.
func (ts *Trees) Prove(r HashRange) (Proof, bool) {
	t := ts.withRoot(r.Root)
	if t == nil || !t.known() || r.Base != 0 && r.Base != uint32(ts.pieceHeight()) {
		return Proof{}, false
	}
	levels := t.height() - int(r.Base)
	if int64(r.Proofs) >= int64(levels) || bits.OnesCount32(r.Count) != 1 || r.Count > maxRange || r.Index%r.Count != 0 || int64(r.Index)+int64(r.Count) > 1<<levels {
		return Proof{}, false
	}
	p := Proof{trees: ts, tree: t, asked: r}
	if int(r.Base) < ts.pieceHeight() {
		blocks := ts.pieceLength / BlockSize
		p.First = t.first + int(min(int64(r.Index)/blocks, int64(t.pieces)))
		p.End = t.first + int(min(ceilDiv(int64(r.Index)+int64(r.Count), blocks), int64(t.pieces)))
	}
	return p, true
}

// Answer returns the hashes. It reads its pieces through read, by their offsets in the torrent.
func (p Proof) Answer(read func(p []byte, off int64) error) (Hashes, error) {
	leaves, err := p.leaves(read)
	if err != nil {
		return nil, err
	}
	t, pieceHeight := p.tree, p.trees.pieceHeight()
	node := func(height, i int) HashV2 {
		switch {
		case height < pieceHeight: // The layer of leaves starts at the first piece that was read.
			return leaves.node(height, i-(p.First-t.first)<<(pieceHeight-height))
		case height < t.upper.height:
			return t.lower.node(height, i)
		}
		return t.upper.node(height, i)
	}
	base, index, count := int(p.asked.Base), int(p.asked.Index), int(p.asked.Count)
	var answer Hashes
	for i := range count {
		hash := node(base, index+i)
		answer = append(answer, hash[:]...)
	}
	for up := heightOver(int64(count)); up <= int(p.asked.Proofs); up++ {
		uncle := node(base+up, index>>up^1)
		answer = append(answer, uncle[:]...)
	}
	return answer, nil
}

func (p Proof) leaves(read func(p []byte, off int64) error) (l layer, err error) {
	pieceLength := p.trees.pieceLength
	end := min(int64(p.End)*pieceLength, int64(p.tree.first)*pieceLength+p.tree.size)
	buf := make([]byte, BlockSize)
	for off := int64(p.First) * pieceLength; off < end; off += BlockSize {
		block := buf[:min(BlockSize, end-off)]
		if err := read(block, off); err != nil {
			return layer{}, err
		}
		leaf := sha256.Sum256(block)
		l.nodes = append(l.nodes, leaf[:]...)
	}
	return l, nil
}
