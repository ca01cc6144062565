// Package multicast finds peers on the local network by multicast (BEP 14).
package multicast

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"hither/internal/wire/lsd"
	"hither/internal/wire/metainfo"
)

// readErrorPause keeps the listener from spinning on a socket that only returns errors.
const readErrorPause = 100 * time.Millisecond

// A channel is one multicast group, joined on some interfaces. Tests replace it with a fake.
type channel interface {
	// send reports no error, because the next announce makes up for a lost one.
	send(lsd.Message)
	// receive returns the next packet and its sender. After close, the error
	// is net.ErrClosed.
	receive(packet []byte) (int, netip.Addr, error)
	close()
}

// A Service announces torrents and listens for other hosts' announces. Its methods are
// safe for concurrent use. Private torrents must stay out of it (BEP 27).
type Service struct {
	port     uint16
	cookie   string // It lets the Service recognise its own announces.
	channels []channel
	running  sync.WaitGroup
	changed  chan struct{} // It wakes the announcer when a torrent has joined.
	closed   chan struct{}

	mu       sync.Mutex
	schedule *schedule // It is nil once the Service is closed.
}

// Start starts a Service for a peer that accepts connections at local. It uses the interface
// that has that address. If the address is unspecified, it uses every interface that can
// multicast now. A device that is not empty limits it to the interface of that name. Start
// fails only if it can join no group at all.
func Start(local netip.AddrPort, device string) (*Service, error) {
	links, err := findLinks(local.Addr().Unmap(), device)
	if err != nil {
		return nil, fmt.Errorf("local discovery: %w", err)
	}
	var channels []channel
	for _, group := range []netip.AddrPort{lsd.Group4, lsd.Group6} {
		c, openErr := openSocketChannel(group, links)
		if openErr == nil {
			channels = append(channels, c)
		} else if !errors.Is(openErr, errNoLink) {
			err = cmp.Or(err, openErr)
		}
	}
	if len(channels) == 0 {
		return nil, fmt.Errorf("local discovery at %s: %w", local.Addr(), cmp.Or(err, errNoLink))
	}
	return serve(local.Port(), channels), nil
}

func serve(port uint16, channels []channel) *Service {
	s := &Service{
		port: port, cookie: newCookie(), channels: channels, schedule: newSchedule(),
		changed: make(chan struct{}, 1), closed: make(chan struct{}),
	}
	s.running.Go(s.announce)
	for _, c := range channels {
		s.running.Go(func() { s.listen(c) })
	}
	return s
}

// newCookie returns 31 bits in hex, as libtorrent reads a cookie as an int.
func newCookie() string { return fmt.Sprintf("%x", rand.Int32()) }

// Join announces a torrent, at once and then every five minutes, and calls found
// with each peer that announces it too. Calls come from the Service's own
// goroutines, and one may still be running when leave returns.
func (s *Service) Join(h metainfo.Hash, found func(netip.AddrPort)) (leave func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.schedule == nil {
		return func() {}
	}
	sub := &subscriber{found}
	t := s.schedule.subscribe(h, sub)
	select {
	case s.changed <- struct{}{}:
	default:
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		t.unsubscribe(sub)
	}
}

// announce sends the packets that the schedule asks for, until the Service is closed.
func (s *Service) announce() {
	for {
		hashes, wait := s.nextPacket()
		changed := s.changed
		if len(hashes) > 0 {
			for _, c := range s.channels {
				c.send(lsd.Message{Port: s.port, Hashes: hashes, Cookie: s.cookie})
			}
			// Not even a new torrent cuts the gap between two packets short.
			wait, changed = packetGap, nil
		}
		select {
		case <-s.closed:
			return
		case <-changed:
		case <-time.After(wait):
		}
	}
}

func (s *Service) nextPacket() (hashes []metainfo.Hash, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.schedule == nil {
		return nil, period
	}
	return s.schedule.next(time.Now())
}

func (s *Service) listen(c channel) {
	packet := make([]byte, lsd.MaxSize)
	for {
		n, from, err := c.receive(packet)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(readErrorPause)
			continue
		}
		msg, err := lsd.Parse(packet[:n])
		if err != nil || msg.Cookie == s.cookie {
			continue
		}
		for _, sub := range s.subscribersOf(msg.Hashes) {
			sub.found(netip.AddrPortFrom(from, msg.Port))
		}
	}
}

func (s *Service) subscribersOf(hashes []metainfo.Hash) []*subscriber {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.schedule == nil {
		return nil
	}
	return s.schedule.subscribersOf(hashes)
}

// Close stops the Service, and waits for calls of found to return.
func (s *Service) Close() {
	s.mu.Lock()
	if s.schedule != nil {
		close(s.closed)
	}
	s.schedule = nil
	s.mu.Unlock()
	for _, c := range s.channels {
		c.close()
	}
	s.running.Wait()
}
