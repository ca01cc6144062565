package handshake

import (
	"bytes"
	"context"
	"io"

	"hither/internal/transport"
	"hither/internal/wire/peer"
)

// maxBeforeHello is how much a peer may send up to the end of its extension handshake. It
// holds the bitfield of the largest torrent, which some clients send first.
const maxBeforeHello = 512 << 10

// AwaitHello reads up to the peer's extension handshake (BEP 10), and sends nothing. It also
// returns all the bytes that it has read, for whoever goes on with the connection.
func AwaitHello(ctx context.Context, conn transport.Conn) (hello peer.Hello, read []byte, err error) {
	var all bytes.Buffer
	stream := io.TeeReader(io.LimitReader(conn, maxBeforeHello), &all)
	err = transport.Within(ctx, conn, func() error {
		for {
			kind, body, err := ReadExtended(stream)
			if err != nil {
				return err
			}
			if kind == peer.HelloExtension {
				return hello.Update(body)
			}
		}
	})
	return hello, all.Bytes(), err
}

// ReadExtended returns the next extension message, and passes over all others. It reads no
// byte beyond that message.
func ReadExtended(r io.Reader) (peer.Extension, []byte, error) {
	var message bytes.Buffer
	for {
		m, size, err := peer.Parse(message.Bytes())
		switch {
		case err != nil:
			return 0, nil, err
		case size > message.Len():
			if _, err := io.CopyN(&message, r, int64(size-message.Len())); err != nil {
				return 0, nil, err
			}
		case m.Type == peer.Extended:
			return m.Extension()
		default:
			message.Reset()
		}
	}
}
