package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/transport/mse"
	"hither/internal/wire/metainfo"
	"hither/internal/wire/peer"
)

const (
	// handshakeTimeout covers connecting and the handshake, with two lost SYNs.
	handshakeTimeout = 10 * time.Second
	// acceptPause is the wait after a failed accept, which mostly means that we
	// are out of descriptors.
	acceptPause = 100 * time.Millisecond
)

var errOtherTorrent = errors.New("it answered for another torrent")

func (n *Node) accept() {
	for {
		sock, err := n.listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			n.cfg.Log.Info("cannot accept a peer", "cause", err)
			time.Sleep(acceptPause)
			continue
		}
		from := addrOf(sock.RemoteAddr()).Addr()
		if n.blocked(from) || n.sockets.take(n.ctx) != nil {
			sock.Close()
			continue
		}
		n.noteCall(from)
		seated, leave := n.lobby.enter(n.ctx, from)
		n.running.Go(func() {
			defer leave()
			if err := n.answer(seated, sock); err != nil {
				n.cfg.Log.Debug("handshake failed", "peer", sock.RemoteAddr(), "cause", err)
				sock.Close()
				n.sockets.give()
			}
		})
	}
}

func (n *Node) answer(ctx context.Context, sock *net.TCPConn) error {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	var t *Torrent
	var stream net.Conn
	var theirs peer.Handshake
	err := within(ctx, sock, func() (err error) {
		if stream, theirs, err = n.hear(sock); err != nil {
			return err
		}
		if t = n.torrent(theirs.InfoHash); t == nil {
			return mse.ErrUnknown
		}
		if v2 := t.names.Load().v2; theirs.V2 && !v2.IsZero() {
			theirs.InfoHash = v2 // to answer with it moves the connection to v2
		}
		if _, err := stream.Write(t.handshake(theirs.InfoHash).Append(nil)); err != nil {
			return err
		}
		return theirs.ReadPeerID(stream)
	})
	if err != nil {
		return err
	}
	return t.adopt(stream, addrOf(sock.RemoteAddr()), theirs, 0)
}

// dial carries out a Dial action.
func (t *Torrent) dial(addr netip.AddrPort) {
	if err := t.call(addr); err != nil {
		t.post(func() {
			t.log.Debug("dial failed", "peer", addr, "cause", err)
			t.dialErr = err
			t.step(swarm.DialFailed{Addr: addr})
		})
	}
}

// call tries each handshake that we know, for as long as the peer hangs up on them. That
// is all that it does to say that it wants another, or knows a hybrid by its other hash.
func (t *Torrent) call(addr netip.AddrPort) error {
	err := ErrStopped
	for _, offer := range encryptions[t.node.cfg.Encryption].offers {
		for _, h := range t.names.Load().all {
			if err = t.callWith(addr, t.handshake(h), offer); !hungUp(err) {
				return err
			}
		}
	}
	return err
}

// hungUp reports whether a peer took our call and then ended it, or made no sense of its encryption.
func hungUp(err error) bool {
	op, broken := errors.AsType[*net.OpError](err)
	return broken && op.Op != "dial" || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) ||
		errors.Is(err, mse.ErrMalformed) || errors.Is(err, mse.ErrNoMethod)
}

func (t *Torrent) callWith(addr netip.AddrPort, ours peer.Handshake, offer mse.Methods) (err error) {
	ctx, cancel := context.WithTimeout(t.ctx, handshakeTimeout)
	defer cancel()
	if err := t.node.sockets.take(ctx); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			t.node.sockets.give()
		}
	}()
	began := time.Now()
	sock, err := t.node.connect(ctx, addr)
	dialled := max(time.Since(began), 1)
	if failed, ok := errors.AsType[*os.SyscallError](err); ok {
		return fmt.Errorf("%s: %w", addr, failed.Err) // without the call and our own address
	}
	if err != nil {
		return err
	}
	var stream net.Conn
	var theirs peer.Handshake
	err = within(ctx, sock, func() (err error) {
		if stream, err = speak(sock, ours, offer); err != nil {
			return err
		}
		if theirs, err = peer.ReadHandshake(stream); err != nil {
			return err
		}
		if !t.mayBeNamed(theirs.InfoHash) {
			return errOtherTorrent
		}
		return theirs.ReadPeerID(stream)
	})
	if err != nil {
		err = fmt.Errorf("%s did not shake hands for this torrent: %w", addr, err)
	} else {
		err = t.adopt(stream, addr, theirs, dialled)
	}
	if err != nil {
		sock.Close()
	}
	return err
}

// connect opens a socket to a peer, from the address that we listen on if there is just one.
func (n *Node) connect(ctx context.Context, addr netip.AddrPort) (*net.TCPConn, error) {
	var from netip.AddrPort
	if local := n.addr.Addr(); !local.IsUnspecified() {
		from = netip.AddrPortFrom(local, 0)
	}
	return (&net.Dialer{Control: n.cfg.Control}).DialTCP(ctx, "tcp", from, addr)
}

// within runs talk, and breaks it off when ctx ends.
func within(ctx context.Context, sock net.Conn, talk func() error) error {
	stop := context.AfterFunc(ctx, func() { sock.Close() })
	err := talk()
	if !stop() {
		return context.Cause(ctx)
	}
	return err
}

func (t *Torrent) handshake(h metainfo.Hash) peer.Handshake {
	return peer.Handshake{InfoHash: h, PeerID: t.id, Fast: true, Extensions: true, DHT: t.inDHT.Load(), V2: !t.names.Load().v2.IsZero()}
}

// adopt hands a socket to the loop, which then owns it and its token.
func (t *Torrent) adopt(sock net.Conn, addr netip.AddrPort, theirs peer.Handshake, dialled time.Duration) error {
	if !t.post(func() { t.admit(arrival{sock: sock, addr: addr, theirs: theirs, dialled: dialled}) }) {
		return ErrStopped
	}
	return nil
}
