package transport

import "io"

// Peek waits for the first n bytes of a connection, by which protocols that share a port are told
// apart. The connection that it returns yields those bytes again.
func Peek(conn Conn, n int) (Conn, []byte, error) {
	prefix := make([]byte, n)
	_, err := io.ReadFull(conn, prefix)
	return &peeked{conn, prefix}, prefix, err
}

type peeked struct {
	Conn
	unread []byte
}

func (c *peeked) Read(p []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(p)
	}
	n := copy(p, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}
