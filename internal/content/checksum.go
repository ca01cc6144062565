package content

import (
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"
)

// An Algorithm is a way to hash a whole blob.
type Algorithm string

// These are the algorithms that registries and model hubs name their files by.
const (
	SHA256 Algorithm = "sha256"
	SHA512 Algorithm = "sha512"
	// GitSHA1 is how git names a file: the SHA-1 of a short header and the bytes.
	GitSHA1 Algorithm = "git-sha1"
)

var hashes = map[Algorithm]func() hash.Hash{SHA256: sha256.New, SHA512: sha512.New, GitSHA1: sha1.New}

// A Checksum is the digest of a whole blob. The zero value is that of a blob whose digest is not known.
type Checksum struct {
	Algorithm Algorithm
	Hex       string // It is in lower case.
}

// ParseChecksum reads the form ALGORITHM:HEX.
func ParseChecksum(s string) (Checksum, error) {
	name, digits, _ := strings.Cut(s, ":")
	newHash := hashes[Algorithm(name)]
	if newHash == nil {
		return Checksum{}, fmt.Errorf("%.80q is not a digest; write sha256: or sha512:, and then its hex digits", s)
	}
	sum, err := hex.DecodeString(digits)
	if size := newHash().Size(); err != nil || len(sum) != size {
		return Checksum{}, fmt.Errorf("%.160q is not a digest; %s takes %d hex digits", s, name, 2*size)
	}
	return Checksum{Algorithm(name), hex.EncodeToString(sum)}, nil
}

// Known reports whether c is not the zero value.
func (c Checksum) Known() bool { return c != Checksum{} }

// String returns the form that ParseChecksum reads, or nothing for the zero value.
func (c Checksum) String() string {
	if !c.Known() {
		return ""
	}
	return string(c.Algorithm) + ":" + c.Hex
}

// NewHash returns the hash to which the bytes of a blob of this size are written. The checksum must be known.
func (c Checksum) NewHash(size int64) hash.Hash {
	h := hashes[c.Algorithm]()
	if c.Algorithm == GitSHA1 {
		fmt.Fprintf(h, "blob %d\x00", size)
	}
	return h
}

// Verify returns a [*MismatchError] unless h, which came from NewHash, has this sum.
func (c Checksum) Verify(h hash.Hash) error {
	if got := hex.EncodeToString(h.Sum(nil)); got != c.Hex {
		return &MismatchError{Want: c, Got: Checksum{c.Algorithm, got}}
	}
	return nil
}

// A MismatchError says that bytes do not have the digest that they were asked for by.
type MismatchError struct{ Want, Got Checksum }

func (e *MismatchError) Error() string {
	return fmt.Sprintf("the bytes have the digest %s, and not %s", e.Got, e.Want)
}
