package engine

import (
	"bytes"
	"errors"
	"io"
	"net"

	"hither/internal/transport/mse"
	"hither/internal/wire/peer"
)

// Encryption is when connections to peers are encrypted.
type Encryption uint8

// The choices.
const (
	AllowEncryption Encryption = iota // if the peer asks for it, or takes nothing else
	PreferEncryption
	RequireEncryption
	NoEncryption
)

// unhidden, in place of an offer of methods, is the plain handshake.
const unhidden mse.Methods = 0

// encryptions holds what each choice offers when it dials, one call after another, and
// what it takes from a caller's offer, best first.
var encryptions = [...]struct{ offers, takes []mse.Methods }{
	AllowEncryption:   {[]mse.Methods{unhidden, mse.Plain | mse.RC4}, []mse.Methods{mse.Plain, mse.RC4}},
	PreferEncryption:  {[]mse.Methods{mse.RC4, unhidden}, []mse.Methods{mse.RC4, mse.Plain}},
	RequireEncryption: {[]mse.Methods{mse.RC4}, []mse.Methods{mse.RC4}},
	NoEncryption:      {[]mse.Methods{unhidden}, nil},
}

// hear reads a caller's handshake, plain or encrypted, up to its info-hash. It returns
// the stream to go on with, which for a plain one is sock itself.
func (n *Node) hear(sock net.Conn) (net.Conn, peer.Handshake, error) {
	var head bytes.Buffer
	theirs, err := peer.ReadHandshake(io.TeeReader(sock, &head))
	if err == nil && n.cfg.Encryption == RequireEncryption {
		err = errors.New("it does not encrypt")
	}
	if !errors.Is(err, peer.ErrNotBitTorrent) || n.cfg.Encryption == NoEncryption {
		return sock, theirs, err
	}
	stream, key, err := mse.Accept(sock, head.Bytes(), n.tagged, encryptions[n.cfg.Encryption].takes...)
	if err != nil {
		return nil, theirs, err
	}
	if theirs, err = peer.ReadHandshake(stream); err == nil && n.torrent(theirs.InfoHash) != n.torrent(key) {
		err = errors.New("it encrypts for one torrent and asks for another")
	}
	return stream, theirs, err
}

// speak sends our handshake as the caller, and returns the stream to go on with.
func speak(sock net.Conn, ours peer.Handshake, offer mse.Methods) (net.Conn, error) {
	if offer == unhidden {
		_, err := sock.Write(ours.Append(nil))
		return sock, err
	}
	return mse.Dial(sock, ours.InfoHash, offer, ours.Append(nil))
}

func encrypted(sock net.Conn) bool {
	hidden, ok := sock.(*mse.Conn)
	return ok && hidden.Encrypted()
}

// writeVector makes one vectored write, and may spoil the contents of vector.
func writeVector(sock net.Conn, vector net.Buffers) (err error) {
	if hidden, ok := sock.(*mse.Conn); ok {
		_, err = hidden.WriteBuffers(vector)
	} else {
		_, err = vector.WriteTo(sock)
	}
	return err
}
