package mse

import (
	"crypto/rc4"
	"net"
	"slices"
)

// A Conn is a connection after the handshake. One goroutine may read while another writes.
type Conn struct {
	net.Conn
	in, out *rc4.Cipher // nil if only the handshake was hidden
	early   []byte      // what arrived with the handshake, deciphered
}

// Encrypted reports whether the stream is under RC4.
func (c *Conn) Encrypted() bool { return c.out != nil }

// NetConn returns the connection underneath.
func (c *Conn) NetConn() net.Conn { return c.Conn }

func (c *Conn) Read(p []byte) (int, error) {
	if len(c.early) > 0 {
		n := copy(p, c.early)
		c.early = c.early[n:]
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

// WriteBuffers makes one vectored write. It enciphers the buffers where they lie, so
// their contents are lost.
func (c *Conn) WriteBuffers(buffers net.Buffers) (int64, error) {
	if c.out != nil {
		for _, b := range buffers {
			c.out.XORKeyStream(b, b)
		}
	}
	return buffers.WriteTo(c.Conn)
}
