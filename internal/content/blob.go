package content

import (
	"crypto/sha256"
	"fmt"
	"math/bits"
)

const (
	// A piece is passed on only when it is whole, so each host on its way adds the time of one
	// piece. A large blob is cut into about manyPieces, which makes that a small part of the pull.
	manyPieces = 256
	// But every piece costs a few messages between each pair of members. So pieces are shorter than
	// usualBlobPiece only where a blob would otherwise have under fewPieces.
	fewPieces                    = 32
	minBlobPiece, usualBlobPiece = 64 << 10, 256 << 10
	// maxBlobPiece bounds the memory that unfinished pieces take.
	maxBlobPiece = 4 << 20
	// MaxBlobSize is the size of the largest blob. It has 262,144 pieces.
	MaxBlobSize = 1 << 40
)

// A Blob is one version of one file at an origin. Unlike a torrent it has no piece hashes, so
// hosts can share it before any of them has read it. Each host works out the same ID and the same
// pieces from what the origin says of the file.
type Blob struct {
	ID       ID
	Size     int64
	Checksum Checksum // It is zero if the origin gives none.
}

// BlobByChecksum returns the blob that a server names by its digest. The server, as
// scheme://host:port, is part of the ID. Otherwise anyone could run a server that claims to have
// a private digest, and so be given the bytes that came from another.
func BlobByChecksum(server string, sum Checksum, size int64) Blob {
	return Blob{ID: blobID("digest", server, sum.String(), size), Size: size, Checksum: sum}
}

// BlobByVersion returns the blob at a URL. The version, such as a strong ETag, must change
// whenever the bytes do.
func BlobByVersion(url, version string, size int64) Blob {
	return Blob{ID: blobID("version", url, version, size), Size: size}
}

func blobID(kind, where, what string, size int64) ID {
	sum := sha256.Sum256(fmt.Appendf(nil, "hither blob 1 %s %q %q %d", kind, where, what, size))
	return ID(sum[:len(ID{})])
}

// Layout returns the blob as a single file. All hosts must cut it alike, so a change here needs new IDs.
func (b Blob) Layout() Layout {
	lengthFor := func(pieces int64) int64 { return 1 << bits.Len64(uint64(max(b.Size-1, 0)/pieces)) }
	length := min(max(lengthFor(manyPieces), min(lengthFor(fewPieces), usualBlobPiece), minBlobPiece), maxBlobPiece)
	return Layout{PieceLength: length, Length: b.Size, Files: []File{{Path: []string{"blob"}, Size: b.Size}}}
}
