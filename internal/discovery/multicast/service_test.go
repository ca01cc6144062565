package multicast

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"hither/internal/wire/lsd"
	"hither/internal/wire/metainfo"
)

var sender = netip.MustParseAddr("10.0.0.9")

// A fakeChannel stands in for the network, on which no test may multicast. As the real network
// does, it hands a sender its own messages.
type fakeChannel struct {
	packets chan []byte
	sent    chan time.Time
	closed  chan struct{}
}

func startFake(t *testing.T) (*Service, fakeChannel) {
	c := fakeChannel{make(chan []byte, 100), make(chan time.Time, 100), make(chan struct{})}
	s := serve(7000, []channel{c})
	t.Cleanup(s.Close)
	return s, c
}

func (c fakeChannel) send(m lsd.Message) {
	c.sent <- time.Now()
	c.packets <- m.Append(nil, lsd.Group4)
}

func (c fakeChannel) receive(packet []byte) (int, netip.Addr, error) {
	select {
	case p := <-c.packets:
		return copy(packet, p), sender, nil
	case <-c.closed:
		return 0, netip.Addr{}, net.ErrClosed
	}
}

func (c fakeChannel) close() { close(c.closed) }

func TestAnnouncesKeepThePeriodAndTheMinimumGap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, c := startFake(t)
		begin := time.Now()
		join := func() func() { return s.Join(metainfo.Hash{1}, func(netip.AddrPort) {}) }

		leave := join()
		time.Sleep(5*time.Minute + time.Second)
		leave()
		// It is too soon for another announce, which waits until a minute has passed.
		leave = join()
		time.Sleep(2 * time.Minute)
		leave()
		time.Sleep(time.Hour)
		synctest.Wait()

		var got []time.Duration
		for len(c.sent) > 0 {
			got = append(got, (<-c.sent).Sub(begin))
		}
		if want := []time.Duration{0, 5 * time.Minute, 6 * time.Minute}; !slices.Equal(got, want) {
			t.Errorf("announced at %v, want %v", got, want)
		}
		if n := len(s.schedule.torrents); n > 0 {
			t.Errorf("%d torrents are still remembered", n)
		}
	})
}

// A recorder is a channel that keeps what is sent on it.
type recorder struct {
	fakeChannel
	times    []time.Time
	messages []lsd.Message
}

func (c *recorder) send(m lsd.Message) {
	c.times, c.messages = append(c.times, time.Now()), append(c.messages, m)
}

func TestManyTorrentsSharePacedPackets(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const torrents = 10_000
		c := &recorder{fakeChannel: fakeChannel{closed: make(chan struct{})}}
		s := serve(65535, []channel{c})
		for i := range torrents {
			s.Join(metainfo.Hash{byte(i), byte(i >> 8)}, nil)
		}
		time.Sleep(10 * time.Second)
		newcomer, added := metainfo.Hash{2: 1}, time.Now()
		s.Join(newcomer, nil)
		time.Sleep(3*period - time.Minute)
		s.Close()

		count := map[metainfo.Hash]int{}
		for i, m := range c.messages {
			if size := len(m.Append(nil, lsd.Group6)); size > 1400 || i > 0 && c.times[i].Sub(c.times[i-1]) < packetGap {
				t.Fatalf("packet %d has %d bytes, or came too soon", i, size)
			}
			for _, h := range m.Hashes {
				count[h]++
				if h == newcomer && count[h] == 1 && c.times[i].Sub(added) > packetGap {
					t.Errorf("the newcomer waited %v", c.times[i].Sub(added))
				}
			}
		}
		for h, n := range count {
			if n != 3 {
				t.Fatalf("%s was announced %d times in three periods", h, n)
			}
		}
		if len(count) != torrents+1 || len(c.messages) > 3*(torrents/hashesPerPacket+2) {
			t.Errorf("%d torrents took %d packets", len(count), len(c.messages))
		}
	})
}

func TestOnlyPeersOfJoinedTorrentsAreFound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, c := startFake(t)
		ours, other := metainfo.Hash{1}, metainfo.Hash{2}
		receive := func(port uint16, hashes ...metainfo.Hash) {
			c.packets <- lsd.Message{Port: port, Hashes: hashes}.Append(nil, lsd.Group4)
			synctest.Wait()
		}
		var got []netip.AddrPort
		leave := s.Join(ours, func(peer netip.AddrPort) { got = append(got, peer) })

		c.packets <- []byte("noise")
		receive(1, other)
		receive(2, other, ours)
		leave()
		receive(3, ours)
		if want := []netip.AddrPort{netip.AddrPortFrom(sender, 2)}; !slices.Equal(got, want) {
			t.Errorf("found %v, want %v", got, want)
		}
	})
}

func TestSources(t *testing.T) {
	addrs := func(list ...string) (parsed []netip.Addr) {
		for _, s := range list {
			parsed = append(parsed, netip.MustParseAddr(s))
		}
		return parsed
	}
	assigned := addrs("fe80::1", "10.0.0.1", "10.0.0.2", "2001:db8::1")
	for local, want := range map[string][]netip.Addr{
		"::":           addrs("10.0.0.1", "2001:db8::1"),
		"0.0.0.0":      addrs("10.0.0.1"),
		"10.0.0.2":     addrs("10.0.0.2"),
		"fe80::1%eth0": addrs("fe80::1"),
		"10.9.9.9":     nil,
	} {
		if got := sources(netip.MustParseAddr(local), assigned); !slices.Equal(got, want) {
			t.Errorf("listening at %s: got %v, want %v", local, got, want)
		}
	}
}
