package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"hither/internal/core/checkup"
	"hither/internal/core/outside"
	"hither/internal/core/place"
	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

// This file asks a peer who it is, without joining its swarm. A probe names no port and no
// place and has an ID of its own, so the peer neither remembers it nor counts on it.

// clientCode starts the peer IDs of every version. It tells what a peer is that hangs up early.
const clientCode = "-HI"

var (
	errBarred  = errors.New("it is blocked, or cannot be called from the address that we listen on")
	errHungUp  = errors.New("it hung up instead of shaking hands")
	errTimeout = errors.New("no answer in time")
)

// Probe calls a peer, and asks for each of hashes in turn until it shakes hands. With
// none, it only connects.
func (n *Node) Probe(ctx context.Context, addr netip.AddrPort, hashes []metainfo.Hash) checkup.Contact {
	if !n.dialable(addr) {
		return checkup.Contact{Addr: addr, Answer: checkup.Barred, Err: errBarred}
	}
	if len(hashes) == 0 {
		return n.probeWith(ctx, addr, func(net.Conn, *checkup.Contact) error { return nil })
	}
	var c checkup.Contact
	for _, offer := range encryptions[n.cfg.Encryption].offers {
		for _, h := range hashes {
			c = n.probeWith(ctx, addr, func(sock net.Conn, c *checkup.Contact) error { return n.accost(sock, h, offer, c) })
			if !errors.Is(c.Err, errHungUp) {
				return c
			}
		}
	}
	return c
}

// MayFollow reports whether a torrent would call an address that a tracker names.
func (n *Node) MayFollow(addr netip.AddrPort) bool {
	return credible(addr, true) && n.dialable(unmap(addr))
}

// probeWith connects, lets talk fill in what the peer says, and hangs up.
func (n *Node) probeWith(ctx context.Context, addr netip.AddrPort, talk func(net.Conn, *checkup.Contact) error) checkup.Contact {
	began := time.Now()
	sock, err := n.connect(ctx, addr)
	if err != nil {
		c := checkup.Contact{Addr: addr, Answer: checkup.Silent, Err: plainCause(err)}
		if errors.Is(err, errRefused) {
			c.Answer = checkup.Refuses
		}
		return c
	}
	defer sock.Close()
	c := checkup.Contact{Addr: addr, Answer: checkup.Accepts, RTT: cmp.Or(shortestRoundTrip(sock), time.Since(began))}
	if err := within(ctx, sock, func() error { return talk(sock, &c) }); err != nil && c.Answer != checkup.Answers {
		c.Answer, c.Err = checkup.Declines, plainCause(err)
	}
	return c
}

// plainCause returns why a probe failed, without the call and the addresses.
func plainCause(err error) error {
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return errTimeout
	}
	if hungUp(err) {
		return errHungUp
	}
	if failed, ok := errors.AsType[*os.SyscallError](err); ok {
		return failed.Err
	}
	return err
}

func probeHandshake(h metainfo.Hash) peer.Handshake {
	return peer.Handshake{InfoHash: h, PeerID: NewPeerID(), Extensions: true}
}

// accost shakes hands as the caller.
func (n *Node) accost(sock net.Conn, h metainfo.Hash, offer mse.Methods, c *checkup.Contact) error {
	stream, err := speak(sock, probeHandshake(h), offer)
	if err != nil {
		return err
	}
	theirs, err := peer.ReadHandshake(stream)
	if err == nil {
		_, err = n.interview(stream, theirs, c)
	}
	return err
}

// interview takes a stream after the peer's info-hash, and reads until the peer has said who
// it is. It returns the port that the peer listens on, if it tells.
func (n *Node) interview(stream io.ReadWriter, theirs peer.Handshake, c *checkup.Contact) (port uint16, err error) {
	if err := theirs.ReadPeerID(stream); err != nil {
		return 0, err
	}
	c.Answer, c.Hither = checkup.Answers, bytes.HasPrefix(theirs.PeerID[:], []byte(clientCode))
	if !theirs.Extensions {
		return 0, nil
	}
	ours := peer.Hello{Hither: hitherExtension, Client: Client}
	if _, err := stream.Write(peer.Extend(peer.HelloExtension, ours.Encode()).Append(nil)); err != nil {
		return 0, err
	}
	var hello peer.Hello
	for {
		kind, body, err := readExtended(stream)
		switch {
		case err != nil:
			return hello.Port, err
		case kind == peer.HelloExtension:
			if err := hello.Update(body); err != nil {
				return 0, err
			}
			n.cfg.Locator.SeenAs(outside.Report{Addr: hello.YourAddr, Peer: c.Addr.Addr()})
			if c.Client, c.Hither = hello.Client, hello.Hither != 0; !c.Hither {
				return hello.Port, nil
			}
		case kind == hitherExtension:
			if note, err := peer.ParseNote(body); err == nil && note.Type == peer.Greeting {
				c.Claim, _ = place.Parse(note.Place)
				c.Imports = note.On
				return hello.Port, nil
			}
		}
	}
}

// readExtended returns the next extension message, and passes over all others.
func readExtended(r io.Reader) (peer.Extension, []byte, error) {
	for buf := []byte(nil); ; {
		m, size, err := peer.Parse(buf)
		switch have := len(buf); {
		case err != nil:
			return 0, nil, err
		case size > have:
			buf = slices.Grow(buf, size-have)[:size]
			if _, err := io.ReadFull(r, buf[have:]); err != nil {
				return 0, nil, err
			}
		case m.Type == peer.Extended:
			return m.Extension()
		default:
			buf = buf[:0]
		}
	}
}
