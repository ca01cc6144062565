package routes

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/base/serve"
	"hither/internal/wire/bgp"
)

const (
	// openWait is how long a router has to start a session.
	openWait = 30 * time.Second
	// writeWait bounds a write. It is ample for our few small messages, unless the router stops reading.
	writeWait = 5 * time.Second

	// A router without graceful restart does not mark the end of its table. Its table counts as whole when its
	// updates pause for quietWait, or at the latest syncWait after its first route.
	quietWait = 10 * time.Second
	syncWait  = 5 * time.Minute
	// endOfRIBWait is how long after its first route a router with graceful restart has to send
	// End-of-RIB. It is many times what a full table takes, and exists only so that a router which
	// never sends one can still be used.
	endOfRIBWait = 15 * time.Minute
	// maxLogged is how many bytes of a malformed UPDATE are logged. Only an extended message is longer.
	maxLogged = 4096
)

// A session receives a router's routes over one connection. The paths of earlier sessions stay in service until
// this one has replaced them, or has received the whole table.
type session struct {
	source *source
	conn   net.Conn
	in     *bgp.Reader
	number uint32 // tags the paths of this session in the table
	offer  bgp.Offer
	terms  bgp.Terms

	pool    *routePool
	update  bgp.Update
	awaited bgp.Family // the families whose End-of-RIB has not come
	began   time.Time  // when the first route came
	warned  bool       // whether malformed attributes have been logged

	finish sync.Once
	synced atomic.Bool // whether the router has sent its whole table
}

// runSession runs one BGP session for a source until it fails or ctx ends, and closes conn.
func runSession(ctx context.Context, s *source, conn net.Conn, us Speaker) error {
	s.sessions++
	c := &session{
		source: s, conn: conn, in: bgp.NewReader(bufio.NewReaderSize(conn, 64<<10)), number: s.sessions,
		offer: bgp.Offer{AS: uint32(us.AS), ID: identifier(us.ID, conn.LocalAddr()), Hold: us.Hold},
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() {
		_ = c.send(bgp.Shutdown.Notification())
		conn.Close()
	})()
	err := c.open()
	if err == nil {
		err = c.receive()
	}
	if fault, ok := errors.AsType[bgp.Fault](err); ok {
		_ = c.send(fault.Notification()) // The fault is the error to report, whether or not the router hears of it.
	}
	return err
}

// identifier returns our BGP identifier. That is id if it is set, and otherwise our IPv4 address
// or a checksum of our IPv6 address.
func identifier(id netip.Addr, local net.Addr) netip.Addr {
	if id.IsValid() {
		return id
	}
	addr := serve.AddrOf(local)
	if addr.Is4() {
		return addr
	}
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(addr.AsSlice())|1)))
}

func (c *session) send(message []byte) error {
	_ = c.conn.SetWriteDeadline(time.Now().Add(writeWait)) // If this fails, so does Write.
	_, err := c.conn.Write(message)
	return err
}

// next returns the next message, and turns a NOTIFICATION into an error. A wait of zero means no timeout.
func (c *session) next(wait time.Duration) (bgp.Type, []byte, error) {
	var deadline time.Time
	if wait > 0 {
		deadline = time.Now().Add(wait)
	}
	_ = c.conn.SetReadDeadline(deadline) // If this fails, so does the read.
	kind, body, err := c.in.Next()
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = bgp.Fault{Code: bgp.HoldExpired, Cause: fmt.Sprint("the router was silent for ", wait)}
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		err = fmt.Errorf("the router hung up; check that it has %s as a neighbour", serve.AddrOf(c.conn.LocalAddr()))
	case err == nil && kind == bgp.TypeNotification:
		err = errors.New("the router ended the session: " + bgp.Reason(body))
	}
	return kind, body, err
}

func (c *session) expect(want bgp.Type) ([]byte, error) {
	kind, body, err := c.next(openWait)
	if err == nil && kind != want {
		err = outOfTurn(kind)
	}
	return body, err
}

func outOfTurn(kind bgp.Type) error {
	return bgp.Fault{Code: bgp.OutOfTurn, Cause: fmt.Sprintf("the router sent a message of type %d out of turn", kind)}
}

func (c *session) open() error {
	ours, err := c.offer.Message()
	if err != nil {
		return err
	}
	if err := c.send(ours); err != nil {
		return err
	}
	theirs, err := c.expect(bgp.TypeOpen)
	if err != nil {
		return err
	}
	c.terms, err = c.offer.Agree(theirs)
	if err != nil {
		return err
	}
	if err := c.send(bgp.Frame(bgp.TypeKeepalive, nil)); err != nil {
		return err
	}
	if _, err := c.expect(bgp.TypeKeepalive); err != nil {
		return err
	}
	// We send End-of-RIB at once, because a router that restarts gracefully holds back its routes
	// until it has all of ours.
	return c.send(bgp.EndOfRIB(c.terms.Families))
}

// receive applies updates as they arrive.
func (c *session) receive() error {
	c.pool, c.awaited = newRoutePool(), c.terms.Families
	c.source.markConnected()
	overdue, done := time.NewTimer(syncWait), make(chan struct{})
	overdue.Stop() // The timer starts with the first route, because until then the router may still be choosing its routes.
	var timers sync.WaitGroup
	timers.Go(func() { c.runTimers(overdue.C, done) })
	defer timers.Wait()
	defer close(done)

	for {
		kind, body, err := c.next(c.terms.Hold)
		switch {
		case err != nil:
			return err
		case kind == bgp.TypeOpen:
			return outOfTurn(kind)
		case kind == bgp.TypeUpdate:
			if err := c.apply(body); err != nil {
				return err
			}
			if c.awaited == 0 {
				c.finishTable()
			} else if !c.began.IsZero() && !c.synced.Load() {
				overdue.Reset(c.remainingWait())
			}
		}
		if c.synced.Load() {
			c.source.markCurrent(time.Now())
		}
	}
}

// remainingWait returns how much longer to wait for the rest of a table that has begun to arrive.
func (c *session) remainingWait() time.Duration {
	if c.terms.SendsEndOfRIB {
		return endOfRIBWait - time.Since(c.began)
	}
	return min(quietWait, syncWait-time.Since(c.began))
}

// runTimers sends keepalives until done is closed. When overdue fires, it takes the table for
// whole without an End-of-RIB.
func (c *session) runTimers(overdue <-chan time.Time, done <-chan struct{}) {
	keepalives := time.Tick(c.terms.Hold / 3) // The channel is nil if there is no hold time.
	for {
		select {
		case <-keepalives:
			_ = c.send(bgp.Frame(bgp.TypeKeepalive, nil)) // If the connection is dead, the reader finds that out.
		case <-overdue:
			if c.terms.SendsEndOfRIB && !c.synced.Load() {
				c.source.log.Warn("taking the routes for a whole table, though the router has not sent the End-of-RIB that it promised",
					"source", c.source.name, "waited", endOfRIBWait)
			}
			c.finishTable()
		case <-done:
			return
		}
	}
}

func (c *session) apply(body []byte) error {
	u := &c.update
	if err := u.Decode(body, c.terms.Dialect); err != nil {
		return err
	}
	if u.Malformed != nil && !c.warned {
		c.warned = true
		c.source.log.Warn("dropping routes with malformed attributes", "source", c.source.name, "cause", u.Malformed,
			"update", fmt.Sprintf("%.*x", maxLogged, body))
	}
	c.awaited &^= u.EndOfRIB
	if c.began.IsZero() && len(u.Announced) > 0 {
		c.began = time.Now()
	}
	// Over eBGP the router puts its own AS in front of each path. That is removed, because paths
	// are measured from the router.
	for c.terms.PeerAS != c.offer.AS && len(u.Path) > 0 && u.Path[0] == c.terms.PeerAS {
		u.Path = slices.Delete(u.Path, 0, 1)
	}
	defer c.source.version.Add(1)
	err := c.pool.apply(c.source.table.Load(), u, c.number, func(next, old path) bool { return old.from != next.from || old.id == next.id })
	if err != nil {
		return bgp.Fault{Code: bgp.TooManyPrefixes, Cause: err.Error()}
	}
	return nil
}

// finishTable marks the table as whole, and drops the paths of earlier sessions. Only the first
// call does anything.
func (c *session) finishTable() {
	c.finish.Do(func() {
		c.source.table.Load().removeIf(func(_ netip.Prefix, p path) bool { return p.from != c.number })
		c.source.setCoverage(Complete)
		c.source.version.Add(1)
		c.source.markCurrent(time.Now())
		c.synced.Store(true)
	})
}
