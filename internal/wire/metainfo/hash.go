package metainfo

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"fmt"
	"strings"
)

// A Hash is a SHA-1 digest: a v1 info-hash, or the hash of a piece.
type Hash [sha1.Size]byte

// String returns h in lower-case hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// IsZero reports whether h is absent.
func (h Hash) IsZero() bool { return h == Hash{} }

// A HashV2 is a SHA-256 digest: the info-hash of a v2 or hybrid torrent (BEP 52), or a
// node of a file's Merkle tree.
type HashV2 [sha256.Size]byte

// String returns h in lower-case hex.
func (h HashV2) String() string { return hex.EncodeToString(h[:]) }

// IsZero reports whether h is absent.
func (h HashV2) IsZero() bool { return h == HashV2{} }

// Short returns the start of h, which stands for it in handshakes, at trackers and in the DHT.
func (h HashV2) Short() Hash { return Hash(h[:]) }

// ParseHash reads a v1 info-hash in hex or base32, of either case.
func ParseHash(s string) (Hash, error) {
	var (
		b   []byte
		err error
	)
	s = strings.TrimSpace(s)
	if len(s) == base32.StdEncoding.EncodedLen(sha1.Size) {
		b, err = base32.StdEncoding.DecodeString(strings.ToUpper(s))
	} else {
		b, err = hex.DecodeString(s)
	}
	if err != nil || len(b) != sha1.Size {
		return Hash{}, fmt.Errorf("%.80q is not an info-hash; one has 40 hex digits or 32 base32 characters", s)
	}
	return Hash(b), nil
}

// multihashSHA256 starts a v2 info-hash in a magnet link: function 0x12, of
// 0x20 bytes.
const multihashSHA256 = "1220"

func parseMultihash(s string) (HashV2, error) {
	digits, ok := strings.CutPrefix(s, multihashSHA256)
	b, err := hex.DecodeString(digits)
	if !ok || err != nil || len(b) != sha256.Size {
		return HashV2{}, fmt.Errorf("%.80q is not a v2 info-hash; one is %s and then 64 hex digits", s, multihashSHA256)
	}
	return HashV2(b), nil
}
