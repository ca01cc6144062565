// Package mse implements Message Stream Encryption, which hides a BitTorrent connection from
// those who watch the wire. It proves nothing about a peer except that the peer knows the
// info-hash.
//
// We do not use the implementation in anacrolix/torrent, because it hashes every torrent's key
// for each incoming connection, and copies all that it reads and writes.
package mse

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"crypto/rc4"
	"crypto/sha1"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"io"
	"math/big"
	"slices"

	"hither/internal/transport"
)

const (
	// The specification sets these sizes, in bytes.
	keySize     = 96 // A public key and the shared secret both have this size.
	privateSize = 20
	maxPad      = 512
	// discarded is how much of RC4's stream is thrown away, since its start is weak.
	discarded = 1024
)

var (
	prime, _ = new(big.Int).SetString("FFFFFFFFFFFFFFFFC90FDAA22168C234C4C6628B80DC1CD129024E088A67CC74020BBEA63B139B22"+
		"514A08798E3404DDEF9519B3CD3A431B302B0A6DF25F14374FE1356D6D51C245E485B576625E7EC6F44C42E9A63A36210000000000090563", 16)
	generator = big.NewInt(2)
	// verification is the constant that each side encrypts first. The specification calls it
	// VC.
	verification [8]byte
)

// These are the ways in which a handshake can fail, apart from the errors of the connection.
var (
	ErrMalformed = errors.New("not a BitTorrent handshake, plain or encrypted")
	ErrUnknown   = errors.New("it wants a torrent that we do not run")
	ErrNoMethod  = errors.New("it takes no kind of encryption that we do")
)

// Methods is a set of ways to carry the stream that follows the handshake.
type Methods uint32

// The methods.
const (
	Plain Methods = 1 << iota
	RC4
)

// A Key is the info-hash that both sides must know.
type Key = [20]byte

// A Tag is a hash of a Key, by which the dialling side names the torrent without revealing it.
type Tag [sha1.Size]byte

// TagOf returns the tag of key. A listener keeps its keys by their tags.
func TagOf(key Key) Tag { return digest("req2", key[:]) }

func digest(label string, parts ...[]byte) [sha1.Size]byte {
	return sha1.Sum(append([]byte(label), slices.Concat(parts...)...))
}

// Dial performs the handshake as the dialling side. It sends the payload first as part of the
// handshake.
func Dial(sock transport.Conn, key Key, offer Methods, first []byte) (*Conn, error) {
	h := newHandshake(sock, nil)
	if err := h.sendKey(); err != nil {
		return nil, err
	}
	if err := h.readKey(); err != nil {
		return nil, err
	}
	h.out, h.in = h.cipher("keyA", key), h.cipher("keyB", key)
	mark, tag := digest("req1", h.secret), h.mask(TagOf(key))
	if _, err := sock.Write(slices.Concat(mark[:], tag[:], h.encrypt(methodField(offer), field(first)))); err != nil {
		return nil, err
	}

	expected := verification
	h.in.XORKeyStream(expected[:], expected[:])
	if err := h.skipTo(expected[:]); err != nil {
		return nil, err
	}
	chosen, err := h.readMethods()
	if err != nil {
		return nil, err
	}
	if chosen != Plain && chosen != RC4 || chosen&offer == 0 {
		return nil, ErrNoMethod
	}
	return h.finish(chosen, nil), nil
}

// Accept performs the handshake as the listening side. The caller passes in head the bytes
// that it has already read from sock. Accept chooses the first of methods that the other side
// offers, and returns the key that find gave for the other side's tag.
func Accept(sock transport.Conn, head []byte, find func(Tag) (Key, bool), methods ...Methods) (*Conn, Key, error) {
	h := newHandshake(sock, head)
	key, err := h.identify(find)
	if err != nil {
		return nil, Key{}, err
	}
	h.in, h.out = h.cipher("keyA", key), h.cipher("keyB", key)
	offer, first, err := h.readOffer()
	if err != nil {
		return nil, Key{}, err
	}
	i := slices.IndexFunc(methods, func(m Methods) bool { return m&offer != 0 })
	if i < 0 {
		return nil, Key{}, ErrNoMethod
	}
	if _, err := sock.Write(h.encrypt(methodField(methods[i]))); err != nil {
		return nil, Key{}, err
	}
	return h.finish(methods[i], first), key, nil
}

type handshake struct {
	sock    transport.Conn
	r       *bufio.Reader
	private *big.Int
	secret  []byte
	in, out *rc4.Cipher
}

func newHandshake(sock transport.Conn, head []byte) *handshake {
	return &handshake{sock: sock, r: bufio.NewReader(io.MultiReader(bytes.NewReader(head), sock)), private: new(big.Int).SetBytes(random(privateSize))}
}

func random(n int) []byte {
	b := make([]byte, n)
	// It never fails.
	_, _ = rand.Read(b)
	return b
}

// sendKey sends our public key, followed by random padding that hides the message's length.
func (h *handshake) sendKey() error {
	public := new(big.Int).Exp(generator, h.private, prime).FillBytes(make([]byte, keySize))
	_, err := h.sock.Write(append(public, random(int(binary.BigEndian.Uint16(random(2)))%(maxPad+1))...))
	return err
}

func (h *handshake) readKey() error {
	b := make([]byte, keySize)
	if _, err := io.ReadFull(h.r, b); err != nil {
		return err
	}
	// The keys 0, 1 and -1 would give a secret that anyone can guess.
	public, one := new(big.Int).SetBytes(b), big.NewInt(1)
	if public.Cmp(one) <= 0 || public.Cmp(new(big.Int).Sub(prime, one)) >= 0 {
		return ErrMalformed
	}
	h.secret = public.Exp(public, h.private, prime).FillBytes(b)
	return nil
}

// identify agrees on a secret with the dialling side, and learns which torrent that side
// wants.
func (h *handshake) identify(find func(Tag) (Key, bool)) (Key, error) {
	if err := h.readKey(); err != nil {
		return Key{}, err
	}
	if err := h.sendKey(); err != nil {
		return Key{}, err
	}
	mark := digest("req1", h.secret)
	if err := h.skipTo(mark[:]); err != nil {
		return Key{}, err
	}
	var tag Tag
	if _, err := io.ReadFull(h.r, tag[:]); err != nil {
		return Key{}, err
	}
	if key, ok := find(h.mask(tag)); ok {
		return key, nil
	}
	return Key{}, ErrUnknown
}

// mask hides a tag under the shared secret. Masking it again reveals it.
func (h *handshake) mask(tag Tag) Tag {
	mask := digest("req3", h.secret)
	subtle.XORBytes(tag[:], tag[:], mask[:])
	return tag
}

func (h *handshake) cipher(label string, key Key) *rc4.Cipher {
	seed := digest(label, h.secret, key[:])
	// It fails only for a key of an invalid size.
	c, _ := rc4.NewCipher(seed[:])
	var waste [discarded]byte
	c.XORKeyStream(waste[:], waste[:])
	return c
}

// skipTo reads past the other side's padding, and past the mark that follows the padding.
func (h *handshake) skipTo(mark []byte) error {
	for range maxPad + 1 {
		next, err := h.r.Peek(len(mark))
		if err != nil {
			return err
		}
		if bytes.Equal(next, mark) {
			_, err := h.r.Discard(len(mark))
			return err
		}
		// This cannot fail after Peek.
		_, _ = h.r.Discard(1)
	}
	return ErrMalformed
}

// field returns b with its length in front.
func field(b []byte) []byte { return append(binary.BigEndian.AppendUint16(nil, uint16(len(b))), b...) }

// methodField returns m, and the empty padding that follows it.
func methodField(m Methods) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(m)), field(nil)...)
}

// encrypt returns the verification constant followed by fields, encrypted.
func (h *handshake) encrypt(fields ...[]byte) []byte {
	b := slices.Concat(verification[:], slices.Concat(fields...))
	h.out.XORKeyStream(b, b)
	return b
}

// readDecrypted reads n bytes and decrypts them.
func (h *handshake) readDecrypted(n int) ([]byte, error) {
	b := make([]byte, n)
	_, err := io.ReadFull(h.r, b)
	h.in.XORKeyStream(b, b)
	return b, err
}

func (h *handshake) readField() ([]byte, error) {
	length, err := h.readDecrypted(2)
	if err != nil {
		return nil, err
	}
	return h.readDecrypted(int(binary.BigEndian.Uint16(length)))
}

func (h *handshake) readMethods() (Methods, error) {
	b, err := h.readDecrypted(4)
	if err == nil {
		_, err = h.readField()
	}
	return Methods(binary.BigEndian.Uint32(b)), err
}

func (h *handshake) readOffer() (offer Methods, first []byte, err error) {
	b, err := h.readDecrypted(len(verification))
	if err != nil {
		return 0, nil, err
	}
	if !bytes.Equal(b, verification[:]) {
		return 0, nil, ErrMalformed
	}
	offer, err = h.readMethods()
	if err != nil {
		return 0, nil, err
	}
	first, err = h.readField()
	return offer, first, err
}

// finish returns the connection. Reading from it gives first, then the bytes that the
// handshake buffered beyond its own end, and then the rest of the stream.
func (h *handshake) finish(chosen Methods, first []byte) *Conn {
	c := &Conn{Conn: h.sock}
	ahead, _ := h.r.Peek(h.r.Buffered())
	if chosen == RC4 {
		c.in, c.out = h.in, h.out
		c.in.XORKeyStream(ahead, ahead)
	}
	c.pending = slices.Concat(first, ahead)
	return c
}
