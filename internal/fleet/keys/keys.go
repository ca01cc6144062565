// Package keys reads a fleet's key file, and derives from each secret what protects links and datagrams.
package keys

import (
	"crypto"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"slices"
	"time"

	"golang.org/x/crypto/chacha20poly1305"

	"hither/internal/wire/fleetmsg"
)

// sealedMark starts a sealed datagram. No packet of KRPC, uTP or the search clusters starts with it.
const sealedMark = 0xf8

// sealedHeader is the length of the mark and the nonce.
const sealedHeader = 1 + chacha20poly1305.NonceSizeX

// A key is all that follows from one secret.
type key struct {
	public      ed25519.PublicKey
	certificate tls.Certificate
	// datagrams has nonces that are long enough to be random. With AES-GCM's, a large fleet would wear a key out in days.
	datagrams cipher.AEAD
	proofs    []byte
}

func derive(secret string) (key, error) {
	material, err := hkdf.Key(sha256.New, []byte(secret), nil, "hither fleet 1", 3*32)
	if err != nil {
		return key{}, err
	}
	private := ed25519.NewKeyFromSeed(material[:32])
	k := key{public: private.Public().(ed25519.PublicKey), proofs: material[64:]}
	k.datagrams, err = chacha20poly1305.NewX(material[32:64])
	if err != nil {
		return key{}, err
	}
	// Only the public key is ever checked, so the certificate names nobody and its dates mean nothing.
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotBefore: time.Unix(0, 0), NotAfter: time.Unix(0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, k.public, private)
	k.certificate = tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}
	return k, err
}

func (k key) prove(statement []byte) fleetmsg.Proof {
	mac := hmac.New(sha256.New, k.proofs)
	mac.Write(statement)
	return fleetmsg.Proof(mac.Sum(nil))
}

// A Ring is the keys of one version of a key file. The first is used, and all are accepted. It never changes.
type Ring struct{ keys []key }

// Len returns the number of keys.
func (r *Ring) Len() int { return len(r.keys) }

// Certificate returns what this member presents in a TLS handshake.
func (r *Ring) Certificate() tls.Certificate { return r.keys[0].certificate }

// Accepts reports whether a certificate's public key is that of one of the keys.
func (r *Ring) Accepts(public crypto.PublicKey) bool {
	return slices.ContainsFunc(r.keys, func(k key) bool { return k.public.Equal(public) })
}

// Prove returns a proof of a statement for each key, in order.
func (r *Ring) Prove(statement []byte) []fleetmsg.Proof {
	proofs := make([]fleetmsg.Proof, len(r.keys))
	for i, k := range r.keys {
		proofs[i] = k.prove(statement)
	}
	return proofs
}

// Verify reports whether one of the proofs of a statement was made with one of the keys.
func (r *Ring) Verify(statement []byte, proofs ...fleetmsg.Proof) bool {
	for _, want := range r.Prove(statement) {
		if slices.ContainsFunc(proofs, func(got fleetmsg.Proof) bool { return hmac.Equal(got[:], want[:]) }) {
			return true
		}
	}
	return false
}

// Seal encrypts a datagram.
func (r *Ring) Seal(plain []byte) []byte {
	packet := make([]byte, sealedHeader, sealedHeader+len(plain)+chacha20poly1305.Overhead)
	packet[0] = sealedMark
	rand.Read(packet[1:])
	return r.keys[0].datagrams.Seal(packet, packet[1:], plain, nil)
}

// Open decrypts a datagram into new memory. It returns nil for one that is empty, or that none of the keys has sealed.
func (r *Ring) Open(packet []byte) []byte {
	if len(packet) < sealedHeader || packet[0] != sealedMark {
		return nil
	}
	for _, k := range r.keys {
		plain, err := k.datagrams.Open(nil, packet[1:sealedHeader], packet[sealedHeader:], nil)
		if err == nil {
			return plain
		}
	}
	return nil
}
