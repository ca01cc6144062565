package blobs

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"strings"

	"hither/internal/content"
)

// A blob's file has four parts. Numbers are big-endian.
//
//	header   magic, version (1 byte), ID (20), size (8), then the checksum and the name, each after
//	         its length (2), then zeros, and a CRC-32 of all that in the last 4 bytes
//	seal     the SHA-256 of the vouches that the blob had when it was sealed, or zeros
//	records  for each piece, its vouch and a CRC-32 of the vouch and the piece's number, or zeros
//	bytes    the blob
const (
	formatVersion = 1
	magic         = "hither blob\n"

	headerSize = 2048
	// recordSize divides a sector, so that a power cut tears no record. The seal has this size too.
	recordSize    = 64
	sealOffset    = headerSize
	recordsOffset = sealOffset + recordSize

	// maxName is what the header has left beside the longest checksum.
	maxName = 1800
	// pageSize aligns the bytes of a large blob, so that writing a block reads nothing first.
	pageSize = 4 << 10
)

// errBadFile says that a blob's file is gone, or no longer says what it holds.
var errBadFile = errors.New("the file is damaged")

// A header describes a blob. It never changes.
type header struct {
	blob content.Blob
	name string
}

// shorten cuts a name to what a header holds.
func shorten(name string) string {
	if len(name) <= maxName {
		return name
	}
	return strings.ToValidUTF8(name[:maxName], "")
}

func (h header) encode() []byte {
	b := append(make([]byte, 0, headerSize), magic...)
	b = append(b, formatVersion)
	b = append(b, h.blob.ID[:]...)
	b = binary.BigEndian.AppendUint64(b, uint64(h.blob.Size))
	for _, s := range []string{h.blob.Checksum.String(), h.name} {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(s))), s...)
	}
	b = b[:headerSize-crc32.Size]
	return binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
}

func decodeHeader(b *[headerSize]byte) (h header, err error) {
	body, sum := b[:headerSize-crc32.Size], b[headerSize-crc32.Size:]
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(sum) || string(body[:len(magic)]) != magic || body[len(magic)] != formatVersion {
		return header{}, errBadFile
	}
	body = body[len(magic)+1:]
	body = body[copy(h.blob.ID[:], body):]
	size := binary.BigEndian.Uint64(body)
	checksum, body, okChecksum := cutString(body[8:])
	name, _, okName := cutString(body)
	if checksum != "" {
		h.blob.Checksum, err = content.ParseChecksum(checksum)
	}
	if err != nil || !okChecksum || !okName || size > content.MaxBlobSize {
		return header{}, errBadFile
	}
	h.blob.Size, h.name = int64(size), name
	return h, nil
}

func cutString(b []byte) (s string, rest []byte, ok bool) {
	if len(b) < 2 {
		return "", nil, false
	}
	end := 2 + int(binary.BigEndian.Uint16(b))
	if end > len(b) {
		return "", nil, false
	}
	return string(b[2:end]), b[end:], true
}

func recordOffset(piece int) int64 { return recordsOffset + int64(piece)*recordSize }

// bytesOffset returns where the bytes start in the file of a blob with so many pieces. A tiny
// blob shares one block with its records.
func bytesOffset(pieces int) int64 {
	if pieces <= 1 {
		return recordOffset(pieces)
	}
	return roundUp(recordOffset(pieces), pageSize)
}

func fileSize(blob content.Blob) int64 {
	layout := blob.Layout()
	return bytesOffset(layout.Pieces()) + blob.Size
}

// A record says that a piece is committed. Its number is stored plus one, so that zeros are no record.
type record [recordSize]byte

const (
	recordBy     = sha256.Size
	recordNumber = recordBy + len(content.Vouch{}.By)
	recordCRC    = recordSize - crc32.Size
)

func (r *record) encode(piece int, v content.Vouch) {
	clear(r[:])
	copy(r[:], v.Sum[:])
	copy(r[recordBy:], v.By[:])
	binary.BigEndian.PutUint32(r[recordNumber:], uint32(piece+1))
	binary.BigEndian.PutUint32(r[recordCRC:], crc32.ChecksumIEEE(r[:recordCRC]))
}

func (r *record) decode(piece int) (v content.Vouch, ok bool) {
	if binary.BigEndian.Uint32(r[recordNumber:]) != uint32(piece+1) || binary.BigEndian.Uint32(r[recordCRC:]) != crc32.ChecksumIEEE(r[:recordCRC]) {
		return v, false
	}
	copy(v.Sum[:], r[:])
	copy(v.By[:], r[recordBy:])
	return v, true
}

// sealOf returns the seal of whole blobs with these pieces. A seal that outlives a change of any
// vouch, in whatever order the writes reached the disk, no longer matches.
func sealOf(pieces []piece) [sha256.Size]byte {
	h := sha256.New()
	for i := range pieces {
		h.Write(pieces[i].vouch.Sum[:])
		h.Write(pieces[i].vouch.By[:])
	}
	return [sha256.Size]byte(h.Sum(nil))
}
