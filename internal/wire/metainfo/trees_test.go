package metainfo

import (
	"bytes"
	"crypto/sha1"
	"crypto/sha256"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"hither/internal/wire/bencode"
)

// A sample is a torrent with its content, and each file's whole tree made the plain way.
type sample struct {
	*Info
	data       []byte // data is the files end to end, pads included.
	wholeTrees map[HashV2][][]HashV2
}

func wholeTree(data []byte) (layers [][]HashV2) {
	var nodes []HashV2
	for block := range slices.Chunk(data, BlockSize) {
		nodes = append(nodes, sha256.Sum256(block))
	}
	for len(nodes)&(len(nodes)-1) != 0 {
		nodes = append(nodes, HashV2{})
	}
	for layers = append(layers, nodes); len(nodes) > 1; layers = append(layers, nodes) {
		var above []HashV2
		for pair := range slices.Chunk(nodes, 2) {
			above = append(above, sha256.Sum256(slices.Concat(pair[0][:], pair[1][:])))
		}
		nodes = above
	}
	return layers
}

// newSample makes files of these sizes. Those of one size have the same content.
func newSample(t rapid.TB, format Format, pieceLength int64, sizes ...int64) sample {
	s := sample{wholeTrees: map[HashV2][][]HashV2{}}
	var files []File
	var sums []Sums
	var h Hasher
	for i, size := range sizes {
		files = append(files, File{Path: path("n", "d", fmt.Sprint(i)), Size: size})
		data := make([]byte, ceilDiv(size, pieceLength)*pieceLength)
		_, _ = rand.NewChaCha8(sha256.Sum256(fmt.Append(nil, size))).Read(data[:size])
		for off := int64(0); off < size; off += pieceLength {
			h.Reset(format.Shape(pieceLength, pieceLength, size, off))
			for part := range slices.Chunk(data[off:off+pieceLength], 10_000) {
				h.Add(nil, part)
			}
			sums = append(sums, h.Sum())
		}
		s.data = append(s.data, data...)
		if size > 0 {
			tree := wholeTree(data[:size])
			s.wholeTrees[tree[len(tree)-1][0]] = tree
		}
	}
	var err error
	s.Info, err = format.NewInfo("n", pieceLength, align(files, pieceLength), sums, false)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func drawSample(t *rapid.T) sample {
	size := rapid.OneOf(rapid.Int64Range(0, 11*BlockSize), rapid.SampledFrom([]int64{BlockSize, 4 * BlockSize, 8*BlockSize + 1}))
	return newSample(t, rapid.SampledFrom([]Format{V2, Hybrid}).Draw(t, "format"), BlockSize<<rapid.IntRange(0, 2).Draw(t, "piece height"),
		rapid.SliceOfN(size, 1, 4).Draw(t, "sizes")...)
}

func (s sample) read(p []byte, off int64) error {
	copy(p, s.data[off:])
	return nil
}

func (s sample) bytesOf(i int) []byte {
	return slices.Clone(s.data[int64(i)*s.PieceLength:][:s.PieceLength])
}

func matches(in *Info, i int, piece []byte) (bool, error) {
	var h Hasher
	h.Reset(in.Piece(i).Shape)
	h.Add(nil, piece)
	return in.Piece(i).Matches(h.Sum())
}

func TestV2PiecesVerify(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t)
		checkInfo(t, s.Info)
		if saved, err := Parse((&Torrent{Info: s.Info}).Encode()); err != nil || !reflect.DeepEqual(saved.Info, s.Info) || s.Length != int64(len(s.data)) {
			t.Fatalf("%+v came back as %+v, %v", s.Info, saved, err)
		}
		for i := range s.Pieces() {
			piece := s.bytesOf(i)
			if s.V1() && s.Piece(i).Sums.V1 != sha1.Sum(piece) {
				t.Fatalf("piece %d has the wrong v1 hash", i)
			}
			// Only a change in a file counts, and none may look like a flaw in the torrent.
			at := rapid.IntRange(0, len(piece)-1).Draw(t, "spoiled")
			piece[at]++
			if good, err := matches(s.Info, i, piece); err != nil || good != (int64(at) >= s.Piece(i).Filled) {
				t.Fatalf("piece %d, spoiled at %d of %d: %v, %v", i, at, s.Piece(i).Filled, good, err)
			}
		}
	})
}

func TestProofsAgreeWithTheWholeTree(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawSample(t)
		for root, tree := range s.wholeTrees {
			height := len(tree) - 1
			for base := range height {
				for own := 0; base+own <= height; own++ {
					for index := 0; index < len(tree[base]); index += 1 << own {
						proofs := (index + own) % (height - base)
						r := HashRange{root, uint32(base), uint32(index), 1 << own, uint32(proofs)}
						proof, ok := s.Trees.Prove(r)
						if ok != (base == 0 || base == s.Trees.pieceHeight()) {
							t.Fatalf("%+v: %v", r, ok)
						} else if !ok {
							continue
						}
						var want Hashes
						for _, node := range tree[base][index:][:1<<own] {
							want = append(want, node[:]...)
						}
						for up := own; up <= proofs; up++ {
							want = append(want, tree[base+up][(index>>up)^1][:]...)
						}
						if got, err := proof.Answer(s.read); err != nil || !bytes.Equal(got, want) {
							t.Fatalf("%+v: got %x, %v\nwant %x", r, got, err, want)
						}
					}
				}
			}
		}
	})
}

func TestLayersTravelFromPeerToPeer(t *testing.T) {
	s := newSample(t, V2, BlockSize, 1025*BlockSize-1, 3*BlockSize, 5, 3*BlockSize)
	bare, err := ParseInfo(s.Raw)
	if err != nil || bare.Verifiable() || len(bare.Trees.MissingHashes()) != 3+1 {
		t.Fatalf("%v, with %+v missing", err, bare.Trees.MissingHashes())
	}
	layers := map[HashV2]Hashes{}
	for _, r := range bare.Trees.MissingHashes() {
		if _, ok := bare.Trees.Prove(r); ok {
			t.Errorf("%+v is answered without its layer", r)
		}
		proof, _ := s.Trees.Prove(r)
		answer, _ := proof.Answer(nil)
		for _, at := range []int{0, len(answer) - 1} {
			forged := slices.Clone(answer)
			forged[at]++
			if bare.Trees.Accept(r, forged, layers) || bare.Trees.Accept(r, answer[sha256.Size:], layers) {
				t.Errorf("%+v: a wrong answer was accepted", r)
			}
		}
		if !bare.Trees.Accept(r, answer, layers) {
			t.Fatalf("%+v: the answer was refused", r)
		}
	}
	if whole, err := bare.WithLayers(layers); err != nil || !whole.Verifiable() || !reflect.DeepEqual(whole, s.Info) || bare.Verifiable() {
		t.Errorf("the layers made another torrent: %v", err)
	}
}

func TestFlawedTorrentsAreStillDescribed(t *testing.T) {
	file := func(size int64, root byte) bencode.Value {
		return dict{"": dict{"length": num(size), "pieces root": bencode.String(bytes.Repeat([]byte{root}, sha256.Size))}.Encode()}.Encode()
	}
	v2 := func(tree dict) dict {
		info := withTree(tree)
		info["piece length"] = num(BlockSize)
		return info
	}
	hybrid := func(tree dict, files ...dict) []byte {
		info := v2(tree)
		info["files"], info["pieces"] = withFiles(files...)["files"], str(strings.Repeat("h", sha1.Size))
		return torrentWith(nil, info)
	}
	entry := func(name string, size int64) dict { return dict{"path": strs(name), "length": num(size)} }
	layer := func(nodes int) dict {
		return dict{"piece layers": dict{strings.Repeat("r", sha256.Size): bencode.String(make([]byte, nodes*sha256.Size))}.Encode()}
	}
	for _, tc := range []struct {
		in   []byte
		want string
	}{
		{torrentWith(nil, withTree(dict{"a": file(1, 1)})), "power of two"},
		{torrentWith(nil, v2(dict{"a": leaf(1)})), `no "pieces root"`},
		{torrentWith(nil, v2(dict{"a": file(1<<40, 1)})), "larger pieces"},
		{torrentWith(nil, v2(dict{"a": file(1, 1), "b": file(1<<20, 1)})), "a file of another size"},
		{torrentWith(layer(2), v2(dict{"a": file(2*BlockSize, 'r')})), "piece layers do not match"},
		{torrentWith(layer(1), v2(dict{"a": file(2*BlockSize, 'r')})), "piece layers do not match"},
		{hybrid(dict{"a": file(1, 1)}, entry("a", 1), entry("b", 1)), "disagree on the number of files"},
		{hybrid(dict{"a": file(1, 1)}, entry("b", 1)), "disagree on the name, size or place"},
		{hybrid(dict{"a": file(1, 1)}, entry("a", 2)), "disagree on the name, size or place"},
		{hybrid(dict{"a": file(1, 1), "b": file(1, 2)}, entry("a", 1), entry("b", 1)), `place of "b"`},
	} {
		if err := mustParse(t, tc.in).Info.Flaw(); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%.200q: %v; want %q", tc.in, err, tc.want)
		}
	}
}

func TestAnInfoKeepsItsEncoding(t *testing.T) {
	in := mustParse(t, torrentWith(dict{"encoding": str("sjis")}, dict{"name": str("\x93\xfa")})).Info
	if name := mustParse(t, (&Torrent{Info: in}).Encode()).Info.Name; name != "日" {
		t.Errorf("the name came back as %q", name)
	}
}

func FuzzProve(f *testing.F) {
	s := newSample(f, V2, 2*BlockSize, 9*BlockSize+1, BlockSize+1, 1)
	f.Add(uint8(0), uint32(0), uint32(8), uint32(8), uint32(3))
	f.Add(uint8(0), uint32(1), uint32(1<<32-8), uint32(8), uint32(1<<32-1))
	f.Add(uint8(1), uint32(1), uint32(0), uint32(0), uint32(0))
	f.Fuzz(func(t *testing.T, file uint8, base, index, count, proofs uint32) {
		r := HashRange{s.Trees.files[int(file)%len(s.wholeTrees)].root, base, index, count, proofs}
		if proof, ok := s.Trees.Prove(r); ok {
			want := s.wholeTrees[r.Root][base][index]
			if got, err := proof.Answer(s.read); err != nil || got.at(0) != want {
				t.Fatalf("%+v: %x, %v", r, got, err)
			}
		}
	})
}
