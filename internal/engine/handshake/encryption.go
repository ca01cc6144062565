package handshake

import "hither/internal/transport/mse"

// Encryption says when connections to peers are encrypted.
type Encryption uint8

// The choices.
const (
	AllowEncryption Encryption = iota // We encrypt if the peer asks for it, or takes nothing else.
	PreferEncryption
	RequireEncryption
	NoEncryption
)

// An Offer is one way to open a connection: a set of encrypted methods, or the plain handshake.
type Offer mse.Methods

const plainHandshake Offer = 0

// Offers returns the ways in which to dial a peer, in the order in which they are tried.
// A peer can say that it wants another only by hanging up: see [HungUp].
func (e Encryption) Offers() []Offer {
	switch e {
	case PreferEncryption:
		return []Offer{Offer(mse.RC4), plainHandshake}
	case RequireEncryption:
		return []Offer{Offer(mse.RC4)}
	case NoEncryption:
		return []Offer{plainHandshake}
	}
	return []Offer{plainHandshake, Offer(mse.Plain | mse.RC4)}
}

// accepts returns the methods that we take from a caller's encrypted handshake, best first.
func (e Encryption) accepts() []mse.Methods {
	switch e {
	case PreferEncryption:
		return []mse.Methods{mse.RC4, mse.Plain}
	case RequireEncryption:
		return []mse.Methods{mse.RC4}
	case NoEncryption:
		return nil
	}
	return []mse.Methods{mse.Plain, mse.RC4}
}
