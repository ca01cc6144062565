package announcer

import (
	"context"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/core/trackers"
	"hither/internal/wire/announce"
)

var listenAddr = netip.MustParseAddrPort("10.0.0.1:7000")

// A counter is a protocol that takes a while, and keeps count.
type counter struct {
	delay time.Duration

	mu        sync.Mutex
	heard     []announce.Request
	out, most int
}

// countAt puts a counter in place of the tracker at host.
func countAt(t *testing.T, host string, delay time.Duration) *counter {
	c := &counter{delay: delay}
	l := openEndpoint(endpointKey{listenAddr, "udp", host, anyFamily}, Config{})
	l.protocol = c
	t.Cleanup(l.close)
	return c
}

func (c *counter) announce(ctx context.Context, _ *url.URL, req announce.Request) (announce.Response, error) {
	c.mu.Lock()
	c.out++
	c.heard, c.most = append(c.heard, req), max(c.most, c.out)
	c.mu.Unlock()
	select {
	case <-time.After(c.delay):
	case <-ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out--
	return announce.Response{}, ctx.Err()
}

func (c *counter) close() {}

func (c *counter) after(d time.Duration) []announce.Request {
	time.Sleep(d)
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.heard)
}

// runTorrents runs n torrents that list the trackers first and second, until stop.
func runTorrents(t *testing.T, n int, left int64, private bool) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	for range n {
		a := New(Config{
			Local: listenAddr, Tiers: tiers("udp://first:1", "udp://second:1"), Private: private,
			Progress: func() Progress { return Progress{Left: left} },
		})
		running.Go(func() { a.Run(ctx) })
	}
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestManyTorrentsArePaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const seeds = 10_000
		first, second := countAt(t, "first:1", 10*time.Millisecond), countAt(t, "second:1", 0)
		stop := runTorrents(t, seeds, 0, false)
		before := len(first.after(10 * time.Second))
		if before < 900 || before > 1000+slots {
			t.Errorf("%d announces in ten seconds", before)
		}
		runTorrents(t, 1, 1, false)
		if !slices.ContainsFunc(first.after(slotTime), func(r announce.Request) bool { return r.Left > 0 }) {
			t.Error("a leecher waits behind the seeds")
		}
		if n, others := len(first.after(2*time.Minute)), len(second.after(0)); n != seeds+1 || others != 0 {
			t.Errorf("the first tracker heard %d announces, and the second %d", n, others)
		}
		began := time.Now()
		stop()
		if took, stops := time.Since(began), len(first.after(0))-seeds-1; took > stopTimeout || stops < 1500 || first.most > slots {
			t.Errorf("%d stops took %v, with up to %d announces at once", stops, took, first.most)
		}
	})
}

func TestQueuedAnnouncesYieldToStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first := countAt(t, "first:1", time.Millisecond)
		countAt(t, "second:1", 0)
		stop := runTorrents(t, 1000, 1, true)
		started := len(first.after(time.Second))
		stop()
		if all := first.after(0); len(all) != 2*started || slices.ContainsFunc(all[started:], func(r announce.Request) bool { return r.Event != announce.Stopped }) {
			t.Errorf("%d had started, and %d more announces came", started, len(all)-started)
		}
	})
}

func TestDeadTrackerFailsItsWholeQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const seeds = 1000
		first, second := countAt(t, "first:1", time.Hour), countAt(t, "second:1", 0)
		runTorrents(t, seeds, 0, true)
		if n, wasted := len(second.after(3*trackers.RequestTimeout)), len(first.after(0)); n != seeds || wasted > 4*slots {
			t.Errorf("%d moved on, after %d announces to the dead tracker", n, wasted)
		}
	})
}

func TestTorrentsShareAUDPSocketUntilItExpires(t *testing.T) {
	t.Parallel()
	conn, heard := listenUDP(t, "127.0.0.1:0"), make(chan string, 100)
	go serveUDP(conn, thePeer, heard)
	cfg := Config{Tiers: tiers("udp://" + conn.LocalAddr().String() + "/announce")}
	var c *client
	for range 5 {
		c = start(t, cfg)
		expect(t, c.news, thePeer.String())
	}
	for connects := 0; len(heard) > 0; {
		if strings.HasPrefix(<-heard, "connect") {
			if connects++; connects > 1 {
				t.Fatal("a second socket was made")
			}
		}
	}
	transport := c.trackers[0].routes[0].endpoint.protocol.(*udpProtocol)
	transport.mu.Lock()
	s := transport.idle[0]
	s.expiry.Reset(0)
	transport.mu.Unlock()
	for s.conn.SetWriteDeadline(time.Time{}) == nil { // This fails once the socket is closed.
		time.Sleep(time.Millisecond)
	}
	expect(t, start(t, cfg).news, thePeer.String())
	expect(t, heard, "connect")
}
