package engine

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"hither/internal/content"
	"hither/internal/engine/handshake"
	"hither/internal/fleet"
	"hither/internal/transport"
	"hither/internal/wire/peer"
)

var errOtherTorrent = errors.New("it answered for another torrent")

// A peerDialer makes a torrent's outgoing connections. It is safe for concurrent use.
type peerDialer struct {
	transport  transport.Transport
	fleet      *fleet.Fleet
	encryption handshake.Encryption
	sockets    socketBudget
	identity   *identity
	inbox      *inbox
}

// start carries out a Dial action. The loop gets an arrival or a dialFailed.
func (d *peerDialer) start(addr netip.AddrPort) {
	d.inbox.spawn(func() {
		dial := d.dial
		if d.identity.audience != anyPeer {
			dial = d.dialMember
		}
		if err := dial(addr); err != nil {
			d.inbox.send(dialFailed{addr, err})
		}
	})
}

// dial tries each handshake that we know, for as long as the peer hangs up on them. That is
// its only way to say that it wants another encryption, or knows a hybrid by its other hash.
func (d *peerDialer) dial(addr netip.AddrPort) error {
	err := ErrStopped
	for _, offer := range d.encryption.Offers() {
		for _, h := range d.identity.hashes.Load().all {
			if err = d.try(addr, d.identity.handshake(h), offer); !handshake.HungUp(err) {
				return err
			}
		}
	}
	return err
}

func (d *peerDialer) try(addr netip.AddrPort, ours peer.Handshake, offer handshake.Offer) (err error) {
	ctx, cancel := context.WithTimeout(d.inbox.ctx, handshake.Timeout)
	defer cancel()
	if err := d.sockets.acquire(ctx); err != nil {
		return err
	}
	began := time.Now()
	conn, err := d.transport.Dial(ctx, addr)
	if err != nil {
		d.sockets.release()
		if failed, ok := errors.AsType[*os.SyscallError](err); ok {
			return fmt.Errorf("%s: %w", addr, failed.Err) // This leaves out the system call and our own address.
		}
		return err
	}
	a := arrival{addr: addr, dialTime: max(time.Since(began), 1)}
	a.Result, err = handshake.Initiate(ctx, conn, ours, offer)
	if err == nil && !d.identity.hashes.Load().mayInclude(a.Theirs.InfoHash) {
		err = errOtherTorrent
	}
	if err == nil && d.inbox.send(a) {
		return nil
	}
	conn.Close()
	d.sockets.release()
	if err != nil {
		return fmt.Errorf("%s did not shake hands for this torrent: %w", addr, err)
	}
	return ErrStopped
}

func (d *peerDialer) dialMember(addr netip.AddrPort) error {
	ctx, cancel := context.WithTimeout(d.inbox.ctx, handshake.Timeout)
	defer cancel()
	id, began := content.ID(d.identity.hashes.Load().all[0]), time.Now()
	stream, err := d.fleet.Open(ctx, addr, id)
	if err != nil {
		return err
	}
	if !d.inbox.send(memberArrival(stream, id, d.identity.isBlob, max(time.Since(began), 1))) {
		stream.Close()
		return ErrStopped
	}
	return nil
}
