package engine

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"

	"hither/internal/wire/peer"
)

// This file keeps the peers that a link found in public away from its torrent, once that has
// proved private.

// maxBeforeHello is how much a caller may send up to the end of its extension handshake. It
// holds the bitfield of the largest torrent, which some clients send first.
const maxBeforeHello = 512 << 10

var errStranger = errors.New("it was found before the link proved private, and the torrent's tracker has not named it")

// heardOf notes an address from a public source, while the torrent may yet prove private.
func (t *Torrent) heardOf(addr netip.AddrPort) {
	if t.info == nil {
		t.strangers.Heard(addr)
	}
}

// mayHaveStrangers reports whether a peer that we never heard of in public may be a stranger all
// the same. Unless we have shown ourselves in public, a caller had our address from its user or
// from a tracker of the torrent.
func (t *Torrent) mayHaveStrangers() bool {
	return t.leaveDiscovery != nil || len(t.defaults.announcers) > 0 || t.strangers.Full()
}

// named is found for addresses from the user, the link or a tracker that is not a default one.
func (t *Torrent) named(addrs []netip.AddrPort) {
	for _, addr := range addrs {
		if addr = unmap(addr); t.info == nil || t.strangers.Suspects(addr.Addr()) {
			t.strangers.Named(addr)
		}
	}
	t.found(addrs)
}

// admit takes a call, unless it is from a stranger. Where the caller's host has one, nothing is
// sent until its extension handshake has shown which of that host's peers it is.
func (t *Torrent) admit(call arrival) {
	host := call.addr.Addr()
	if call.dialled > 0 || !t.private() || !t.strangers.Suspects(host) {
		t.connected(call)
		return
	}
	refuse := func(cause error) {
		t.log.Debug("refused a peer", "peer", call.addr, "cause", cause)
		call.sock.Close()
		t.node.sockets.give()
	}
	t.helpers.Go(func() {
		port, err := call.awaitPort(t.ctx)
		if err != nil {
			refuse(err)
			return
		}
		if !t.post(func() {
			if t.strangers.Admits(netip.AddrPortFrom(host, port)) {
				t.connected(call)
			} else {
				refuse(errStranger)
			}
		}) {
			refuse(ErrStopped)
		}
	})
}

// awaitPort reads up to the peer's extension handshake, and returns the port that it listens on,
// or 0 if it does not say. What it has read is kept for the connection's reader.
func (a *arrival) awaitPort(ctx context.Context) (uint16, error) {
	if !a.theirs.Extensions {
		return 0, nil
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	var hello peer.Hello
	err := within(ctx, a.sock, func() (err error) {
		a.unread, err = readHello(a.sock, &hello)
		return err
	})
	return hello.Port, err
}

// readHello reads messages until one is an extension handshake, and returns the bytes of all.
func readHello(sock net.Conn, hello *peer.Hello) ([]byte, error) {
	var read bytes.Buffer
	limited := io.LimitReader(sock, maxBeforeHello)
	for start := 0; ; {
		m, size, err := peer.Parse(read.Bytes()[start:])
		if err != nil {
			return nil, err
		}
		if short := start + size - read.Len(); short > 0 {
			if _, err := io.CopyN(&read, limited, int64(short)); err != nil {
				return nil, err
			}
			continue
		}
		start += size
		if m.Type != peer.Extended {
			continue
		}
		if kind, body, err := m.Extension(); err == nil && kind == peer.HelloExtension {
			return read.Bytes(), hello.Update(body)
		}
	}
}
