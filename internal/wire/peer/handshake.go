// Package peer reads and writes the BitTorrent peer protocol (BEP 3), with the
// fast extension (BEP 6), the extension protocol (BEP 10), metadata exchange
// (BEP 9), peer exchange (BEP 11), the hashes of v2 (BEP 52) and Hither's own
// extension.
package peer

import (
	"errors"
	"io"
)

// protocol starts every plain handshake.
const protocol = "\x13BitTorrent protocol"

// These bits are in the last of a handshake's eight reserved bytes.
const (
	dhtBit  = 0x01
	fastBit = 0x04
	v2Bit   = 0x10
)

// extensionBit is in the sixth reserved byte.
const extensionBit = 0x10

// ErrNotBitTorrent is the error for a stream that does not start with a plain handshake. It
// may start with an encrypted one.
var ErrNotBitTorrent = errors.New("not a plain BitTorrent handshake")

// A Handshake opens a connection.
type Handshake struct {
	InfoHash   [20]byte
	PeerID     [20]byte
	Fast       bool
	Extensions bool
	DHT        bool
	// V2 says that the sender supports v2, so the answer may name the torrent by its v2 hash.
	V2 bool
}

// Append appends the wire form of h.
func (h Handshake) Append(dst []byte) []byte {
	var reserved [8]byte
	if h.Fast {
		reserved[7] |= fastBit
	}
	if h.DHT {
		reserved[7] |= dhtBit
	}
	if h.V2 {
		reserved[7] |= v2Bit
	}
	if h.Extensions {
		reserved[5] |= extensionBit
	}
	dst = append(append(dst, protocol...), reserved[:]...)
	return append(append(dst, h.InfoHash[:]...), h.PeerID[:]...)
}

// ReadHandshake reads a handshake up to its info-hash. ReadPeerID reads the rest separately,
// because a peer that dialled us may wait for our answer before it sends its ID.
func ReadHandshake(r io.Reader) (Handshake, error) {
	var b [len(protocol) + 8 + 20]byte
	if _, err := io.ReadFull(r, b[:len(protocol)]); err != nil {
		return Handshake{}, err
	}
	if string(b[:len(protocol)]) != protocol {
		return Handshake{}, ErrNotBitTorrent
	}
	rest := b[len(protocol):]
	if _, err := io.ReadFull(r, rest); err != nil {
		return Handshake{}, err
	}
	return Handshake{
		InfoHash: [20]byte(rest[8:]), Extensions: rest[5]&extensionBit != 0,
		Fast: rest[7]&fastBit != 0, DHT: rest[7]&dhtBit != 0, V2: rest[7]&v2Bit != 0,
	}, nil
}

// ReadPeerID reads the rest of a handshake.
func (h *Handshake) ReadPeerID(r io.Reader) error {
	_, err := io.ReadFull(r, h.PeerID[:])
	return err
}
