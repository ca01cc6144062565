// Package multicast finds peers on the local network by multicast (BEP 14).
package multicast

import (
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/wire/lsd"
	"hither/internal/wire/metainfo"
)

// readPause keeps a socket that only returns errors from spinning.
const readPause = 100 * time.Millisecond

// A channel is one multicast group, joined on some interfaces.
type channel interface {
	// send does its best: a lost announce is made good by the next.
	send(lsd.Message)
	// receive returns the next packet and its sender. After close, the error
	// is net.ErrClosed.
	receive(packet []byte) (int, netip.Addr, error)
	close()
}

// A Service announces torrents and hears others announce them. Its methods are
// safe for concurrent use. Private torrents must stay out of it (BEP 27).
type Service struct {
	port     uint16
	cookie   string
	channels []channel
	running  sync.WaitGroup
	news     chan struct{} // the queue has changed
	closed   chan struct{}

	mu       sync.Mutex
	torrents map[metainfo.Hash]*torrent // nil once closed
	queue    queue
	joins    uint64
}

type member struct{ found func(netip.AddrPort) }

// Start begins to listen, for a peer that accepts connections at local. It uses
// the interface with that address, or if the address is unspecified, all that
// can multicast now, or only device if that is not empty. It fails only if it can
// join no group at all.
func Start(local netip.AddrPort, device string) (*Service, error) {
	links, err := findLinks(local.Addr().Unmap(), device)
	if err != nil {
		return nil, fmt.Errorf("local discovery: %w", err)
	}
	var channels []channel
	for _, group := range []netip.AddrPort{lsd.Group4, lsd.Group6} {
		c, openErr := openMulticast(group, links)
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
		port: port, cookie: newCookie(), channels: channels, torrents: map[metainfo.Hash]*torrent{},
		news: make(chan struct{}, 1), closed: make(chan struct{}),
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
	if s.torrents == nil {
		return func() {}
	}
	t := s.torrents[h]
	if t == nil {
		t = &torrent{hash: h}
		heap.Push(&s.queue, t)
		s.torrents[h] = t
	}
	m := &member{found}
	t.members = append(t.members, m)
	s.joins++
	t.due, t.joined = t.announced.Add(minGap), s.joins
	heap.Fix(&s.queue, t.index)
	select {
	case s.news <- struct{}{}:
	default:
	}
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		t.members = slices.DeleteFunc(t.members, func(other *member) bool { return other == m })
	}
}

func (s *Service) announce() {
	for {
		hashes, wait := s.take(time.Now())
		news := s.news
		if len(hashes) > 0 {
			for _, c := range s.channels {
				c.send(lsd.Message{Port: s.port, Hashes: hashes, Cookie: s.cookie})
			}
			wait, news = pace, nil
		}
		select {
		case <-s.closed:
			return
		case <-news:
		case <-time.After(wait):
		}
	}
}

func (s *Service) listen(c channel) {
	packet := make([]byte, lsd.MaxSize)
	for {
		n, from, err := c.receive(packet)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			time.Sleep(readPause)
			continue
		}
		msg, err := lsd.Parse(packet[:n])
		if err != nil || msg.Cookie == s.cookie {
			continue
		}
		for _, m := range s.membersOf(msg.Hashes) {
			m.found(netip.AddrPortFrom(from, msg.Port))
		}
	}
}

func (s *Service) membersOf(hashes []metainfo.Hash) []*member {
	s.mu.Lock()
	defer s.mu.Unlock()
	var members []*member
	for _, h := range hashes {
		if t := s.torrents[h]; t != nil {
			members = append(members, t.members...)
		}
	}
	return members
}

// Close stops the Service, and waits for calls of found to return.
func (s *Service) Close() {
	s.mu.Lock()
	if s.torrents != nil {
		close(s.closed)
	}
	s.torrents, s.queue = nil, nil
	s.mu.Unlock()
	for _, c := range s.channels {
		c.close()
	}
	s.running.Wait()
}
