package mse

import (
	"crypto/rc4"
	"net"
	"slices"

	"hither/internal/transport"
)

// A Conn is a connection after the handshake. One goroutine may read while another writes.
type Conn struct {
	transport.Conn
	// These are nil if only the handshake was encrypted.
	in, out *rc4.Cipher
	// This is payload that arrived with the handshake, already decrypted.
	pending []byte
}

// Encrypted reports whether the stream after the handshake is encrypted with RC4.
func (c *Conn) Encrypted() bool { return c.out != nil }

func (c *Conn) Read(p []byte) (int, error) {
	if len(c.pending) > 0 {
		n := copy(p, c.pending)
		c.pending = c.pending[n:]
		return n, nil
	}
	n, err := c.Conn.Read(p)
	if c.in != nil {
		c.in.XORKeyStream(p[:n], p[:n])
	}
	return n, err
}

func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.WriteBuffers(net.Buffers{slices.Clone(p)})
	return int(n), err
}

// WriteBuffers makes one vectored write. It encrypts the buffers in place, so their contents
// are lost.
func (c *Conn) WriteBuffers(buffers net.Buffers) (int64, error) {
	if c.out != nil {
		for _, b := range buffers {
			c.out.XORKeyStream(b, b)
		}
	}
	return c.Conn.WriteBuffers(buffers)
}
