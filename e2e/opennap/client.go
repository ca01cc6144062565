package opennap

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"hither/e2e/lab"
)

// A Client is logged in to a server.
type Client struct {
	net.Conn
	r *bufio.Reader
}

// LogIn connects from a host and registers files, by name. The client lasts until it is
// closed, or until the deadline of ctx.
func LogIn(ctx context.Context, from lab.Host, server netip.AddrPort, nick, password string, files ...string) (*Client, error) {
	conn, err := from.Dial(ctx, "tcp", server.String())
	if err != nil {
		return nil, err
	}
	c := &Client{conn, bufio.NewReader(conn)}
	deadline, _ := ctx.Deadline()
	err = conn.SetDeadline(deadline)
	if err == nil {
		_, err = c.ask(login, fmt.Sprintf(`%s %s 6699 "lab 1.0" 10`, nick, password), loginAck)
	}
	var registrations []byte
	for i, name := range files {
		registrations = append(registrations, frame(share, fmt.Sprintf(`"%s" %032x 4000000 128 44100 250`, name, i))...)
	}
	if err == nil {
		_, err = c.Write(registrations)
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("logging in as %s: %w", nick, err)
	}
	return c, nil
}

func (c *Client) ask(kind int, text string, want int) (string, error) {
	if _, err := c.Write(frame(kind, text)); err != nil {
		return "", err
	}
	got, reply, err := receive(c.r)
	if err == nil && got != want {
		err = fmt.Errorf("got message %d, %q, and not %d", got, reply, want)
	}
	return reply, err
}

// Download returns the server's answer about where to fetch a file.
func (c *Client) Download(nick, name string) (string, error) {
	return c.ask(download, fmt.Sprintf(`%s "%s"`, nick, name), downloadAck)
}

// Search returns the results for a word, and the time to the first message of the answer.
// The conditions are added to the request.
func (c *Client) Search(word string, most int, conditions string) (results []string, wait time.Duration, err error) {
	began := time.Now()
	_, err = c.Write(frame(search, fmt.Sprintf(`FILENAME CONTAINS "%s" MAX_RESULTS %d%s`, word, most, conditions)))
	for err == nil {
		kind, text, failed := receive(c.r)
		if wait == 0 {
			wait = time.Since(began)
		}
		switch {
		case failed != nil || kind == searchEnd:
			return results, wait, failed
		case kind != result:
			return nil, 0, fmt.Errorf("got message %d, %q, among results", kind, text)
		}
		results = append(results, text)
	}
	return nil, 0, err
}
