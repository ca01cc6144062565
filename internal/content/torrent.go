package content

import (
	"errors"
	"sync"

	"hither/internal/wire/metainfo"
)

// FromTorrent returns the content of a v1, v2 or hybrid torrent. It copies neither the
// list of files nor the hashes, so it is cheap to call.
func FromTorrent(info *metainfo.Info) *Content {
	return &Content{
		ID:       ID(info.ID()),
		Layout:   Layout{PieceLength: info.PieceLength, Length: info.Length, Files: info.Files},
		Verifier: &torrentVerifier{info: info},
	}
}

var errNoPieceLayers = errors.New("this v2 torrent lacks its piece layers, so its content cannot be checked")

// A torrentVerifier checks pieces against a torrent's SHA-1 hashes, its Merkle trees, or both.
type torrentVerifier struct {
	info  *metainfo.Info
	zeros metainfo.ZeroCache
}

func (v *torrentVerifier) Err() error {
	if err := v.info.Flaw(); err != nil {
		return err
	}
	if !v.info.Verifiable() {
		return errNoPieceLayers
	}
	return nil
}

// torrentChecks holds finished checks for reuse, so that a piece costs no allocation and
// an idle torrent keeps no hash state.
var torrentChecks = sync.Pool{New: func() any { return new(torrentCheck) }}

func (v *torrentVerifier) Start(piece int) Check {
	c := torrentChecks.Get().(*torrentCheck)
	c.verifier, c.piece = v, v.info.Piece(piece)
	c.Reset(c.piece.Shape)
	return c
}

type torrentCheck struct {
	metainfo.Hasher
	verifier *torrentVerifier
	piece    metainfo.Piece
}

func (c *torrentCheck) Finish() (bool, error) {
	good, err := c.piece.Matches(c.verifier.zeros.Sum(&c.Hasher))
	c.verifier = nil // The pool must not keep the torrent alive.
	torrentChecks.Put(c)
	return good, err
}
