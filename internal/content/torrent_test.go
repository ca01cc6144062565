package content

import (
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"hither/internal/wire/metainfo"
)

// makeTorrent returns a torrent and its bytes. It has a file that ends within a piece, one
// that starts with two pieces of zeros and ends in zeros, and one that is shorter than a block.
func makeTorrent(t *testing.T, format metainfo.Format) (*metainfo.Info, []byte) {
	const pieceLength = 2 * metainfo.BlockSize
	random := rand.NewChaCha8([32]byte{})
	noise := func(n int) []byte {
		p := make([]byte, n)
		_, _ = random.Read(p)
		return p
	}
	var (
		files []File
		data  []byte
		sums  []metainfo.Sums
	)
	for i, body := range [][]byte{
		noise(9*pieceLength + 100),
		slices.Concat(make([]byte, 2*pieceLength), noise(100), make([]byte, pieceLength)),
		noise(5),
	} {
		pad := -len(body) & (pieceLength - 1)
		files = append(files,
			File{Path: []string{"t", strconv.Itoa(i)}, Size: int64(len(body))},
			File{Path: []string{"t", ".pad", strconv.Itoa(pad)}, Size: int64(pad), Pad: true})
		padded := slices.Concat(body, make([]byte, pad))
		for at := 0; at < len(padded); at += pieceLength {
			var h metainfo.Hasher
			h.Reset(format.Shape(pieceLength, pieceLength, int64(len(body)), int64(at)))
			h.Add(nil, padded[at:at+pieceLength])
			sums = append(sums, h.Sum())
		}
		data = append(data, padded...)
	}
	info, err := format.NewInfo("t", pieceLength, files, sums, false)
	if err != nil {
		t.Fatal(err)
	}
	return info, data
}

func torrentSample(format metainfo.Format) func(*testing.T) sample {
	return func(t *testing.T) sample {
		info, data := makeTorrent(t, format)
		return sample{FromTorrent(info), data}
	}
}

// hybridFromMagnet is a hybrid without its piece layers, as peers send it. Its v1 hashes suffice.
func hybridFromMagnet(t *testing.T) sample {
	info, data := makeTorrent(t, metainfo.Hybrid)
	return sample{FromTorrent(withoutLayers(t, info)), data}
}

func withoutLayers(t *testing.T, info *metainfo.Info) *metainfo.Info {
	bare, err := metainfo.ParseInfo(info.Raw)
	if err != nil {
		t.Fatal(err)
	}
	return bare
}

func TestAV2TorrentWithoutItsLayersVerifiesNothing(t *testing.T) {
	info, data := makeTorrent(t, metainfo.V2)
	s := sample{FromTorrent(withoutLayers(t, info)), data}
	if err := s.Verifier.Err(); !errors.Is(err, errNoPieceLayers) {
		t.Errorf("the verifier's error is %v", err)
	}
	if s.verify(t, 0, s.bytesOf(0)) {
		t.Error("a piece whose hash is not known is good")
	}
}

func TestATorrentsLayoutSharesItsFiles(t *testing.T) {
	info, _ := makeTorrent(t, metainfo.V1)
	if c := FromTorrent(info); &c.Files[0] != &info.Files[0] || c.ID.String() != info.ID().String() {
		t.Errorf("the content %v has a copy of the files, or another ID than %v", c.ID, info.ID())
	}
}
