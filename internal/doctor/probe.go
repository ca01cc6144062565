package doctor

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"hither/internal/agent"
	"hither/internal/core/diagnosis"
	"hither/internal/core/externalip"
	"hither/internal/core/place"
	"hither/internal/discovery/multicast"
	"hither/internal/engine"
	"hither/internal/engine/handshake"
	"hither/internal/transport"
	"hither/internal/transport/mse"
	"hither/internal/transport/tcp"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

const (
	// maxCallers bounds the peers on the local network that one examination hears.
	maxCallers = 256
	// hitherExtension is the number under which a probe receives Hither's own messages.
	hitherExtension peer.Extension = 1
)

var (
	errBarred  = errors.New("it is blocked, or cannot be called from the address that we listen on")
	errHungUp  = errors.New("it hung up instead of shaking hands")
	errTimeout = errors.New("no answer in time")
)

// A prober asks peers who they are, without joining their swarms. It names no port and no place,
// and has a peer ID of its own, so a peer neither remembers it nor counts on it.
type prober struct{ client *agent.Client }

// probe dials a peer, and asks for each of hashes in turn until the peer shakes hands. With
// no hashes, it only connects.
func (p prober) probe(ctx context.Context, addr netip.AddrPort, hashes []metainfo.Hash) (c diagnosis.Contact) {
	if !p.client.Node().CanDial(addr) {
		return diagnosis.Contact{Addr: addr, Answer: diagnosis.Barred, Err: errBarred}
	}
	if len(hashes) == 0 {
		return p.connect(ctx, addr, func(transport.Conn, *diagnosis.Contact) error { return nil })
	}
	for _, offer := range p.client.Config().Encryption.Offers() {
		for _, h := range hashes {
			c = p.connect(ctx, addr, func(conn transport.Conn, c *diagnosis.Contact) error {
				result, err := handshake.Initiate(ctx, conn, probeHandshake(h), offer)
				if err == nil {
					p.identify(ctx, result, c)
				}
				return err
			})
			if !errors.Is(c.Err, errHungUp) {
				return c
			}
		}
	}
	return c
}

// connect dials a peer, lets talk fill in what the peer says, and hangs up.
func (p prober) connect(ctx context.Context, addr netip.AddrPort, talk func(transport.Conn, *diagnosis.Contact) error) diagnosis.Contact {
	began := time.Now()
	conn, err := tcp.Dial(ctx, p.client.Dialer(), addr)
	if errors.Is(err, transport.ErrRefused) {
		return diagnosis.Contact{Addr: addr, Answer: diagnosis.Refuses, Err: plainCause(err)}
	} else if err != nil {
		return diagnosis.Contact{Addr: addr, Answer: diagnosis.Silent, Err: plainCause(err)}
	}
	defer conn.Close()
	c := diagnosis.Contact{Addr: addr, Answer: diagnosis.Accepts, RTT: cmp.Or(conn.RoundTrip(), time.Since(began))}
	if err := talk(conn, &c); err != nil {
		c.Answer, c.Err = diagnosis.Declines, plainCause(err)
	}
	return c
}

// plainCause returns why a probe failed, without the system call and the addresses.
func plainCause(err error) error {
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return errTimeout
	}
	if handshake.HungUp(err) {
		return errHungUp
	}
	if failed, ok := errors.AsType[*os.SyscallError](err); ok {
		return failed.Err
	}
	return err
}

func probeHandshake(h metainfo.Hash) peer.Handshake {
	return peer.Handshake{InfoHash: h, PeerID: engine.NewPeerID(), Extensions: true}
}

// identify reads from a peer that has shaken hands, until it has said who it is or ctx ends. It
// fills in c as far as it comes, and returns the port that the peer listens on, or 0.
func (p prober) identify(ctx context.Context, r handshake.Result, c *diagnosis.Contact) (port uint16) {
	// The peer ID tells what a peer is even if it hangs up early.
	c.Answer, c.Hither = diagnosis.Answers, bytes.HasPrefix(r.Theirs.PeerID[:], []byte(engine.PeerIDCode))
	if !r.Theirs.Extensions {
		return 0
	}
	defer context.AfterFunc(ctx, func() { r.Conn.Close() })()
	ours := peer.Hello{Hither: hitherExtension, Client: engine.ClientName}
	if _, err := r.Conn.Write(peer.Extend(peer.HelloExtension, ours.Encode()).Append(nil)); err != nil {
		return 0
	}
	var hello peer.Hello
	for {
		kind, body, err := handshake.ReadExtended(r.Conn)
		switch {
		case err != nil:
			return hello.Port
		case kind == peer.HelloExtension:
			if hello.Update(body) != nil {
				return 0
			}
			p.client.Locator().ReportExternalAddr(externalip.Report{Addr: hello.YourAddr, Peer: c.Addr.Addr()})
			c.Client, c.Hither = hello.Client, hello.Hither != 0
			if !c.Hither {
				return hello.Port
			}
		case kind == hitherExtension:
			if note, err := peer.ParseNote(body); err == nil && note.Type == peer.Greeting {
				c.Claim, _ = place.Parse(note.Place) // A malformed place counts as none.
				c.Imports = note.On
				return hello.Port
			}
		}
	}
}

// probeLocalNetwork announces a torrent by multicast, and identifies the peers that connect
// until ctx ends. It names a port of its own, because peers leave an address alone for a while
// after it has hung up on them. They would be slow to dial a download that follows.
func (p prober) probeLocalNetwork(ctx context.Context, hashes []metainfo.Hash) (heard []diagnosis.Contact, err error) {
	dialer := p.client.Dialer()
	port, err := tcp.Listen(dialer, netip.AddrPortFrom(p.client.Addr().Addr(), 0))
	if err != nil {
		return nil, err
	}
	defer port.Close()
	defer context.AfterFunc(ctx, func() { port.Close() })()
	discovery, err := multicast.Start(port.Addr(), dialer.Device)
	if err != nil {
		return nil, err
	}
	defer discovery.Close()
	for _, h := range hashes {
		discovery.Join(h, func(netip.AddrPort) {})
	}

	var mu sync.Mutex
	var answering sync.WaitGroup
	for range maxCallers {
		conn, err := port.Accept()
		if err != nil {
			break
		}
		answering.Go(func() {
			defer conn.Close()
			if c, ok := p.answer(ctx, conn, hashes); ok {
				mu.Lock()
				defer mu.Unlock()
				heard = append(heard, c)
			}
		})
	}
	answering.Wait()
	return heard, nil
}

// answer shakes hands with a caller for one of hashes, and returns what the caller says of itself.
func (p prober) answer(ctx context.Context, conn transport.Conn, hashes []metainfo.Hash) (c diagnosis.Contact, ok bool) {
	c = diagnosis.Contact{Addr: conn.Remote(), RTT: conn.RoundTrip()}
	if p.client.Dialer().Blocks(c.Addr.Addr()) {
		return c, false
	}
	result, err := handshake.Answer(ctx, conn, p.client.Config().Encryption, probedTorrent(hashes))
	if err != nil {
		return c, false
	}
	if port := p.identify(ctx, result, &c); port != 0 {
		c.Addr = netip.AddrPortFrom(c.Addr.Addr(), port)
	}
	return c, true
}

// A probedTorrent is the info-hashes that a probe answers to. It implements handshake.Torrents.
type probedTorrent []metainfo.Hash

func (hashes probedTorrent) Tagged(tag mse.Tag) (mse.Key, bool) {
	for _, h := range hashes {
		if mse.TagOf(h) == tag {
			return h, true
		}
	}
	return mse.Key{}, false
}

func (hashes probedTorrent) Reply(theirs peer.Handshake, _ metainfo.Hash) (peer.Handshake, error) {
	if !slices.Contains(hashes, theirs.InfoHash) {
		return peer.Handshake{}, mse.ErrUnknown
	}
	return probeHandshake(theirs.InfoHash), nil
}
