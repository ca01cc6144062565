package mainline

import (
	"context"
	"net/netip"
	"time"

	"hither/internal/core/dht"
)

// Mailbox has receive called with each letter. It must not wait.
func (s *Service) Mailbox(receive func(dht.Letter)) {
	s.begin(func(f dht.Finding) { receive(*f.Letter) }, func(time.Duration) dht.Task { return s.node.Mailbox() })
}

// Send is [dht.Node.Send].
func (s *Service) Send(to netip.AddrPort, body string) {
	s.do(func(time.Duration) { s.node.Send(to, body) })
}

// Network is [dht.Node.Network].
func (s *Service) Network() (name string) {
	s.do(func(time.Duration) { name = s.node.Network() })
	return name
}

// Mates is [dht.Node.Mates].
func (s *Service) Mates() (mates []netip.AddrPort) {
	s.do(func(time.Duration) { mates = s.node.Mates() })
	return mates
}

// Hosts is [dht.Node.Hosts].
func (s *Service) Hosts(hash dht.ID) (seeds, leechers int) {
	s.do(func(time.Duration) { seeds, leechers = s.node.Hosts(hash) })
	return seeds, leechers
}

// Keepers is [dht.Node.Keepers].
func (s *Service) Keepers(ctx context.Context, hash dht.ID, count int) (keepers []netip.AddrPort) {
	for _, f := range s.collect(ctx, func(now time.Duration) dht.Task { return s.node.Keepers(now, hash, count) }) {
		for _, p := range f.Providers {
			keepers = append(keepers, p.Addr)
		}
	}
	return keepers
}
