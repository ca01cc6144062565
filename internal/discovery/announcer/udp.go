package announcer

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"net/url"
	"os"
	"slices"
	"sync"
	"time"

	"hither/internal/transport"
	"hither/internal/transport/failover"
	"hither/internal/wire/announce"
)

// firstRetransmit doubles with each try. BEP 15 starts at 15 seconds, which
// would let one lost packet cost more than many a download takes.
const firstRetransmit = time.Second

// packets holds buffers that have room for any reply.
var packets = sync.Pool{New: func() any { return new([math.MaxUint16]byte) }}

// A udpProtocol lends each session to one announce after another.
type udpProtocol struct {
	dialer dialer

	mu   sync.Mutex
	idle []*session
}

// A session keeps its socket for as long as its connection ID, because some trackers
// tie the ID to our port.
type session struct {
	conn    net.Conn
	id      announce.ConnectionID
	expires time.Time
	expiry  *time.Timer // It runs while the session is idle.
}

// Close closes the socket.
func (s *session) Close() error { return s.conn.Close() }

func (t *udpProtocol) announce(ctx context.Context, tracker *url.URL, req announce.Request) (response announce.Response, err error) {
	s := t.borrow()
	if s == nil {
		if s, err = failover.Open(ctx, t.dialer.Dialer, "udp"+string(t.dialer.family), tracker.Host, connect); err != nil {
			return response, err
		}
	}
	tx := announce.Transaction(rand.Uint32())
	v6 := s.conn.RemoteAddr().(*net.UDPAddr).IP.To4() == nil
	response, err = exchange(ctx, s.conn, req.AppendUDP(nil, tracker, s.id, tx), func(packet []byte) (announce.Response, error) {
		return announce.ParseUDP(packet, tx, v6)
	})
	if err != nil || ctx.Err() != nil { // The tracker may have moved, or forgotten us.
		t.abandon(s, err)
		return response, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s.expiry = time.AfterFunc(time.Until(s.expires), func() { t.drop(s) })
	t.idle = append(t.idle, s)
	return response, nil
}

// abandon closes a session that failed, and has the next one start with another address.
// Unless the tracker is there and only refused, the idle sessions with it are of no use either.
func (t *udpProtocol) abandon(failed *session, cause error) {
	addr := transport.AddrOf(failed.conn.RemoteAddr())
	failed.conn.Close()
	t.dialer.Demote(addr)
	if _, refused := errors.AsType[*announce.Refusal](cause); refused {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.idle = slices.DeleteFunc(t.idle, func(s *session) bool {
		if transport.AddrOf(s.conn.RemoteAddr()) != addr {
			return false
		}
		s.expiry.Stop()
		s.conn.Close()
		return true
	})
}

// connect asks the tracker at the other end of conn for a connection ID.
func connect(ctx context.Context, conn net.Conn) (*session, error) {
	tx := announce.Transaction(rand.Uint32())
	id, err := exchange(ctx, conn, announce.AppendConnect(nil, tx), func(packet []byte) (announce.ConnectionID, error) {
		return announce.ParseConnect(packet, tx)
	})
	if err != nil {
		return nil, err
	}
	return &session{conn: conn, id: id, expires: time.Now().Add(announce.ConnectionLife)}, nil
}

// borrow returns the idle session that was used last, or nil.
func (t *udpProtocol) borrow() *session {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, s := range slices.Backward(t.idle) {
		if s.expiry.Stop() {
			t.idle = slices.Delete(t.idle, i, i+1)
			return s
		}
	}
	return nil
}

func (t *udpProtocol) drop(s *session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.idle = slices.DeleteFunc(t.idle, func(other *session) bool { return other == s })
	s.conn.Close()
}

func (t *udpProtocol) close() {
	for s := t.borrow(); s != nil; s = t.borrow() {
		s.conn.Close()
	}
}

// exchange sends request until a packet comes that parse does not call stray.
// If ctx ends first, it closes conn.
func exchange[R announce.ConnectionID | announce.Response](
	ctx context.Context, conn net.Conn, request []byte, parse func([]byte) (R, error),
) (R, error) {
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var none R
	packet := packets.Get().(*[math.MaxUint16]byte)
	defer packets.Put(packet)
	for wait := firstRetransmit; ; wait *= 2 {
		if _, err := conn.Write(request); err != nil {
			return none, err
		}
		if err := conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
			return none, err
		}
		for {
			n, err := conn.Read(packet[:])
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
			if err != nil {
				return none, err
			}
			if result, err := parse(packet[:n]); !errors.Is(err, announce.ErrStray) {
				return result, err
			}
		}
	}
}
