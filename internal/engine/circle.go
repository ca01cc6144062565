package engine

import (
	"cmp"
	"net/netip"

	"hither/internal/core/checkup"
	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

// This file shows a torrent's peers to hither doctor.

// A Circle is the peers of a running torrent.
type Circle struct {
	Hashes    []metainfo.Hash
	Connected []checkup.Contact
	Known     []netip.AddrPort // those too
}

// Circle returns nothing once the torrent has stopped.
func (t *Torrent) Circle() (c Circle) {
	t.await(func() {
		c = Circle{t.names.Load().all, t.contacts(), t.swarm.Candidates()}
	})
	return c
}

func (t *Torrent) contacts() (contacts []checkup.Contact) {
	listens := map[swarm.Conn]netip.AddrPort{}
	for n := range t.swarm.Neighbours() {
		listens[n.Conn] = n.Addr
	}
	for _, p := range t.swarm.Peers(t.now) {
		c := t.conns[p.Conn]
		// Until a peer with extensions has greeted us, we cannot tell what it is.
		if c == nil || c.webSeed || c.extensions && !c.greeted {
			continue
		}
		contacts = append(contacts, checkup.Contact{
			Addr: cmp.Or(listens[c.id], c.addr), Answer: checkup.Answers, RTT: c.peer.RTT,
			Client: c.hello.Client, Hither: c.hello.Hither != 0, Claim: c.peer.Claim, Imports: p.Cooperates,
		})
	}
	return contacts
}
