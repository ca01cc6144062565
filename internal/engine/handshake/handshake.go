// Package handshake opens the peer protocol on a new connection, plain or encrypted, as the
// side that dials or the side that answers.
package handshake

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"time"

	"hither/internal/transport"
	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// Timeout covers connecting and the handshake, with two lost SYNs.
const Timeout = 10 * time.Second

// A Result is a connection whose handshake is done.
type Result struct {
	// Conn is the stream to go on with. It deciphers and enciphers if that is needed.
	Conn      transport.Conn
	Encrypted bool
	// Theirs is the peer's handshake. Its info-hash is the one that the answering side sent, which
	// for a hybrid may differ from the one that was asked for.
	Theirs peer.Handshake
}

// Initiate shakes hands as the side that dialled. It closes conn if ctx ends first.
func Initiate(ctx context.Context, conn transport.Conn, ours peer.Handshake, offer Offer) (Result, error) {
	r := Result{Conn: conn}
	err := transport.Within(ctx, conn, func() (err error) {
		if offer == plainHandshake {
			_, err = conn.Write(ours.Append(nil))
		} else {
			err = r.wrap(mse.Dial(conn, ours.InfoHash, mse.Methods(offer), ours.Append(nil)))
		}
		if err != nil {
			return err
		}
		if r.Theirs, err = peer.ReadHandshake(r.Conn); err != nil {
			return err
		}
		return r.Theirs.ReadPeerID(r.Conn)
	})
	return r, err
}

// Torrents are those that the answering side runs.
type Torrents interface {
	// Tagged returns the info-hash that the tag of an encrypted handshake stands for.
	Tagged(mse.Tag) (mse.Key, bool)
	// Reply returns our handshake to a caller, or an error that refuses it. The key is the
	// info-hash that the caller encrypted for, or its own if it did not encrypt.
	Reply(theirs peer.Handshake, key metainfo.Hash) (peer.Handshake, error)
}

// Answer shakes hands as the side that was dialled. It closes conn if ctx ends first.
func Answer(ctx context.Context, conn transport.Conn, e Encryption, torrents Torrents) (Result, error) {
	r := Result{Conn: conn}
	err := transport.Within(ctx, conn, func() error {
		key, err := r.readOpening(e, torrents)
		if err != nil {
			return err
		}
		ours, err := torrents.Reply(r.Theirs, key)
		if err != nil {
			return err
		}
		if _, err := r.Conn.Write(ours.Append(nil)); err != nil {
			return err
		}
		r.Theirs.InfoHash = ours.InfoHash
		return r.Theirs.ReadPeerID(r.Conn)
	})
	return r, err
}

// readOpening reads a caller's handshake up to its info-hash, and returns the key for Reply.
// Whatever does not start like a plain handshake is taken for an encrypted one.
func (r *Result) readOpening(e Encryption, torrents Torrents) (key metainfo.Hash, err error) {
	var head bytes.Buffer
	r.Theirs, err = peer.ReadHandshake(io.TeeReader(r.Conn, &head))
	switch {
	case err == nil && e == RequireEncryption:
		return key, errors.New("it does not encrypt")
	case !errors.Is(err, peer.ErrNotBitTorrent) || e == NoEncryption:
		return r.Theirs.InfoHash, err
	}
	stream, key, err := mse.Accept(r.Conn, head.Bytes(), torrents.Tagged, e.accepts()...)
	if err := r.wrap(stream, err); err != nil {
		return key, err
	}
	r.Theirs, err = peer.ReadHandshake(r.Conn)
	return key, err
}

func (r *Result) wrap(stream *mse.Conn, err error) error {
	if err == nil {
		r.Conn, r.Encrypted = stream, stream.Encrypted()
	}
	return err
}

// HungUp reports whether an error says that a peer took our connection and then ended it, or
// made no sense of its encryption. Such a peer may accept another Offer or info-hash.
func HungUp(err error) bool {
	op, broken := errors.AsType[*net.OpError](err)
	return broken && op.Op != "dial" || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, mse.ErrMalformed) || errors.Is(err, mse.ErrNoMethod)
}
