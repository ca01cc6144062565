package origin

import (
	"errors"
	"fmt"
	"hash"
	"io"

	"hither/internal/content"
)

// Verified returns a body of unknown size that ends with an error, in place of io.EOF, unless it has
// the checksum. The algorithm must be one that needs no size.
func Verified(body io.ReadCloser, sum content.Checksum) io.ReadCloser {
	return &verifiedBody{body, sum, sum.NewHash(0)}
}

type verifiedBody struct {
	io.ReadCloser
	checksum content.Checksum
	hash     hash.Hash
}

func (b *verifiedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.hash.Write(p[:n])
	if errors.Is(err, io.EOF) {
		if mismatch := b.checksum.Verify(b.hash); mismatch != nil {
			return 0, fmt.Errorf("the origin sent wrong bytes: %w", mismatch)
		}
	}
	return n, err
}
