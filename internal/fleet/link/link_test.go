package link

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/core/meeting"
	"hither/internal/fleet/keys"
	"hither/internal/transport"
	"hither/internal/wire/fleetmsg"
)

// A network connects pools by pipes. A dial to an address with no pool gets no answer.
type network struct {
	t     *testing.T
	ring  *keys.Ring
	pools map[netip.AddrPort]*Pool
	serve func(*Stream)
	// rate is how many bytes a second a connection sends, or 0 for no limit.
	rate                int64
	dials, writes, sent atomic.Int64
}

func newNetwork(t *testing.T, serve func(*Stream)) *network {
	ring, err := keys.Parse([]byte(keys.NewSecret()))
	if err != nil {
		t.Fatal(err)
	}
	return &network{t: t, ring: ring, pools: map[netip.AddrPort]*Pool{}, serve: serve}
}

func addrOf(i int) netip.AddrPort { return netip.AddrPortFrom(netip.IPv6Loopback(), uint16(i)) }

func (n *network) add(i int) *Pool {
	self := meeting.Member{ID: meeting.ID{byte(i >> 8), byte(i)}, Addr: addrOf(i)}
	p := NewPool(self.ID, Config{
		Dial: n.dial, Keys: n.ring, Self: func(netip.Addr) meeting.Member { return self }, Linked: func(meeting.Member) {},
		Serve: func(_ fleetmsg.Purpose, s *Stream) {
			defer s.Close()
			n.serve(s)
		},
	})
	n.t.Cleanup(p.Close)
	n.pools[self.Addr] = p
	return p
}

func (n *network) dial(ctx context.Context, to netip.AddrPort) (transport.Conn, error) {
	n.dials.Add(1)
	if n.pools[to] == nil {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	ours, theirs := net.Pipe()
	go func() { _ = n.pools[to].Answer(context.Background(), pipe{theirs, n}) }()
	return pipe{ours, n}, nil
}

func (n *network) open(from *Pool, to int) *Stream {
	n.t.Helper()
	s, err := from.Open(n.t.Context(), addrOf(to), fleetmsg.Transfer, nil)
	if err != nil {
		n.t.Fatal(err)
	}
	return s
}

type pipe struct {
	net.Conn
	network *network
}

func (pipe) Remote() netip.AddrPort   { return netip.AddrPort{} }
func (pipe) RoundTrip() time.Duration { return 0 }
func (pipe) CloseWrite() error        { return os.ErrInvalid }

func (p pipe) WriteBuffers(buffers net.Buffers) (int64, error) {
	n, err := buffers.WriteTo(p.Conn)
	p.network.writes.Add(1)
	p.network.sent.Add(n)
	if p.network.rate > 0 {
		time.Sleep(time.Duration(n) * time.Second / time.Duration(p.network.rate))
	}
	return n, err
}

// inBubble runs a test on synctest's clock. yamux keeps timers in a sync.Pool, and one that an
// earlier bubble has made must not be used in this one. Two collections empty that pool.
func inBubble(t *testing.T, test func(*testing.T)) {
	runtime.GC()
	runtime.GC()
	synctest.Test(t, test)
}

func discard(s *Stream) { _, _ = io.Copy(io.Discard, s) }

// The clock is synctest's, so the wait counts the bytes that went first.
func TestASmallMessageOvertakesBlocksWhichCostLittleOverhead(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const streams, each = 12, 1 << 20
		arrived := make(chan time.Time, 1)
		n := newNetwork(t, func(s *Stream) {
			first := make([]byte, 1)
			if _, err := s.Read(first); err == nil && first[0] == '!' {
				arrived <- time.Now()
			}
			discard(s)
		})
		n.rate = 1 << 20
		a, _ := n.add(1), n.add(2)
		urgent := n.open(a, 2)
		var writers sync.WaitGroup
		for range streams {
			writers.Go(func() { _, _ = n.open(a, 2).Write(make([]byte, each)) })
		}
		time.Sleep(time.Second)
		began := time.Now()
		_, _ = urgent.Write([]byte("!"))
		if ahead := (<-arrived).Sub(began).Seconds() * float64(n.rate); ahead > 4*minBatch {
			t.Errorf("the message waited for %.0f bytes", ahead)
		}
		writers.Wait()
		time.Sleep(time.Second)
		if sent, writes := n.sent.Load(), n.writes.Load(); sent > streams*each*1005/1000 || sent/writes < minBatch*3/4 {
			t.Errorf("%d bytes took %d in %d writes", streams*each, sent, writes)
		}
	})
}

func TestAllWhoWaitForADeadHostShareOneDial(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := newNetwork(t, discard)
		p := n.add(1)
		fails := func(within time.Duration) {
			began := time.Now()
			if _, err := p.Open(t.Context(), addrOf(2), fleetmsg.Transfer, nil); !errors.Is(err, errNoAnswer) || time.Since(began) > within {
				t.Errorf("after %v it gave %v", time.Since(began), err)
			}
		}
		var openers sync.WaitGroup
		for range 20 {
			openers.Go(func() { fails(connectTimeout) })
		}
		openers.Wait()
		fails(0)
		if n.dials.Load() != 1 {
			t.Errorf("there were %d dials", n.dials.Load())
		}
		time.Sleep(minPause)
		fails(retryWait)

		p.Dead(meeting.Member{Addr: addrOf(2)})
		synctest.Wait()
		n.add(2)
		p.Alive(meeting.Member{Addr: addrOf(2)})
		n.open(p, 2)
	})
}

func TestTrimmingSparesStandingBusyAndRecentLinks(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const standing, busy, extra = 2, 3, 5
		n := newNetwork(t, discard)
		p := n.add(1)
		p.maxIdle = 8
		for i := standing; i < standing+p.maxIdle+extra; i++ {
			n.add(i)
			if s := n.open(p, i); i != busy {
				s.Close()
			}
			time.Sleep(grace)
		}
		trim := func() { p.Trim(time.Now(), func(addr netip.AddrPort) bool { return addr == addrOf(standing) }) }
		trim()
		if got := len(p.Links()); got != p.maxIdle || p.Find(addrOf(busy+extra)) != nil || p.Find(addrOf(busy+extra+1)) == nil {
			t.Errorf("%d links are left, or not the most recent", got)
		}
		time.Sleep(idleTimeout)
		trim()
		if got := len(p.Links()); got != 2 || p.Find(addrOf(standing)) == nil || p.Find(addrOf(busy)) == nil {
			t.Errorf("%d links are left", got)
		}
	})
}
