package lab

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"io"
	"net"
	"slices"

	"hither/internal/wire/peer"
)

// These are the numbers under which a ScriptedPeer receives extension messages.
const (
	MetadataExtension peer.Extension = iota + 1
	HitherExtension
)

// A ScriptedPeer is a peer connection that sends only what a test tells it to. It is not safe
// for concurrent use.
type ScriptedPeer struct {
	net.Conn
	// Theirs is the other side's extension handshake, once Hello has returned.
	Theirs peer.Hello
}

// ConnectPeer connects a scripted peer with a new peer ID to other. It tries until other
// answers the handshake for the torrent. The connection is closed when ctx ends.
func (h Host) ConnectPeer(ctx context.Context, other Host, torrent Torrent) (p *ScriptedPeer, err error) {
	ours := peer.Handshake{Fast: true, Extensions: true, PeerID: [20]byte([]byte(rand.Text()))}
	if _, err := hex.Decode(ours.InfoHash[:], []byte(torrent.InfoHash)); err != nil {
		return nil, err
	}
	if Poll(ctx, func() bool { p, err = h.handshake(ctx, other, ours); return err == nil }) != nil {
		return nil, fmt.Errorf("calling %s: %w", other.Addr, err)
	}
	return p, nil
}

func (h Host) handshake(ctx context.Context, other Host, ours peer.Handshake) (*ScriptedPeer, error) {
	conn, err := h.Dial(ctx, "tcp", other.Addr.String())
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	handshake := ours.Append(nil)
	_, err = conn.Write(handshake)
	if err == nil {
		_, err = io.ReadFull(conn, handshake)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &ScriptedPeer{Conn: conn}, nil
}

// Send sends messages in one write.
func (p *ScriptedPeer) Send(messages ...peer.Message) error {
	var b []byte
	for _, m := range messages {
		b = m.Append(b)
	}
	_, err := p.Write(b)
	return err
}

// Await reads up to the next message of one of these types. With no types it reads until the
// connection ends.
func (p *ScriptedPeer) Await(types ...peer.Type) (peer.Message, error) {
	for b := []byte(nil); ; {
		m, size, err := peer.Parse(b)
		switch {
		case err != nil:
			return m, err
		case size > len(b):
			more := make([]byte, size-len(b))
			if _, err := io.ReadFull(p, more); err != nil {
				return m, fmt.Errorf("waiting for a message of the types %v: %w", types, err)
			}
			b = append(b, more...)
		case slices.Contains(types, m.Type):
			return m, nil
		default:
			b = nil
		}
	}
}

// AwaitExtension reads up to the next extension message of that kind, and returns its body.
func (p *ScriptedPeer) AwaitExtension(want peer.Extension) ([]byte, error) {
	for {
		m, err := p.Await(peer.Extended)
		if err != nil {
			return nil, err
		}
		if kind, body, err := m.Extension(); err != nil || kind == want {
			return body, err
		}
	}
}

// Hello exchanges extension handshakes.
func (p *ScriptedPeer) Hello(ours peer.Hello) error {
	body, err := p.AwaitExtension(peer.HelloExtension)
	if err == nil {
		err = p.Theirs.Update(body)
	}
	if err != nil {
		return err
	}
	return p.Send(peer.Extend(peer.HelloExtension, ours.Encode()))
}

// Note returns a message of Hither's own extension, to send after Hello.
func (p *ScriptedPeer) Note(n peer.Note) peer.Message {
	return peer.Extend(p.Theirs.Hither, n.Encode())
}
