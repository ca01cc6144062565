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
	// writeWait is ample for our few small messages, unless the router stops reading.
	writeWait = 5 * time.Second

	// A router that promises no End-of-RIB has sent its table when its updates pause
	// for quietWait, or at the latest syncWait after its first route.
	quietWait = 10 * time.Second
	syncWait  = 5 * time.Minute
	// promiseWait is how long after its first route a router has to send the End-of-RIB
	// that it promised. It is many times what a full table takes, and is there only so
	// that a router that breaks its promise can be used at all.
	promiseWait = 15 * time.Minute
	// maxLogged is how much of a malformed UPDATE is shown: all, unless it is an extended one.
	maxLogged = 4096
)

// A session takes a router's routes over one connection. The paths of earlier
// sessions stay in service until this one has replaced them or sent all it has.
type session struct {
	source *source
	conn   net.Conn
	in     *bgp.Reader
	number uint32 // marks its paths
	offer  bgp.Offer
	terms  bgp.Terms

	pool    *pool
	update  bgp.Update
	awaited bgp.Family // those whose End-of-RIB has not come
	began   time.Time  // when the first route came
	warned  bool       // of malformed attributes

	finish sync.Once
	synced atomic.Bool // the router has sent its whole table
}

// converse runs a session until it fails or ctx ends, and closes conn.
func (s *source) converse(ctx context.Context, conn net.Conn, us Speaker) error {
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
		_ = c.send(fault.Notification()) // the fault is the news, whether or not this arrives
	}
	return err
}

// identifier returns id, or else one that is made from our address.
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
	_ = c.conn.SetWriteDeadline(time.Now().Add(writeWait)) // if it fails, so does Write
	_, err := c.conn.Write(message)
	return err
}

// next returns the next message but a NOTIFICATION. A wait of zero has no end.
func (c *session) next(wait time.Duration) (bgp.Type, []byte, error) {
	var deadline time.Time
	if wait > 0 {
		deadline = time.Now().Add(wait)
	}
	_ = c.conn.SetReadDeadline(deadline) // if it fails, so does Read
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
	if c.terms, err = c.offer.Agree(theirs); err != nil {
		return err
	}
	if err := c.send(bgp.Frame(bgp.TypeKeepalive, nil)); err != nil {
		return err
	}
	if _, err := c.expect(bgp.TypeKeepalive); err != nil {
		return err
	}
	// A router that restarts gracefully holds back its routes until it has all of ours.
	return c.send(bgp.EndOfRIB(c.terms.Families))
}

// receive applies updates as they arrive.
func (c *session) receive() error {
	c.pool, c.awaited = newPool(), c.terms.Families
	c.source.connected()
	overdue, done := time.NewTimer(syncWait), make(chan struct{})
	overdue.Stop() // a router that has sent no route may still be choosing them
	var timers sync.WaitGroup
	timers.Go(func() { c.keepTime(overdue.C, done) })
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
				overdue.Reset(c.patience())
			}
		}
		if c.synced.Load() {
			c.source.current(time.Now())
		}
	}
}

// patience returns how long to wait for more of a table that has begun to come.
func (c *session) patience() time.Duration {
	if c.terms.SendsEndOfRIB {
		return promiseWait - time.Since(c.began)
	}
	return min(quietWait, syncWait-time.Since(c.began))
}

// keepTime sends keepalives, and ends the wait for a table that has no End-of-RIB.
func (c *session) keepTime(overdue <-chan time.Time, done <-chan struct{}) {
	beat := time.Tick(c.terms.Hold / 3) // nil without a hold time
	for {
		select {
		case <-beat:
			_ = c.send(bgp.Frame(bgp.TypeKeepalive, nil)) // the reader learns of a dead connection
		case <-overdue:
			if c.terms.SendsEndOfRIB && !c.synced.Load() {
				c.source.log.Warn("taking the routes for a whole table, though the router has not sent the End-of-RIB that it promised",
					"source", c.source.name, "waited", promiseWait)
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
	// Over eBGP the router puts its own AS in front, which is no hop from where it stands.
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

// finishTable drops the paths of earlier sessions, the first time it is called.
func (c *session) finishTable() {
	c.finish.Do(func() {
		c.source.table.Load().sweep(func(_ netip.Prefix, p path) bool { return p.from != c.number })
		c.source.setCoverage(Complete)
		c.source.version.Add(1)
		c.source.current(time.Now())
		c.synced.Store(true)
	})
}
