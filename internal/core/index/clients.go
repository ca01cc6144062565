package index

import "hither/internal/base/sorted"

// A client announces from each of its addresses (BEP 7). Each address is a provider of
// its own, since an asker may reach only one of them. This file counts them as one peer.

// A ClientID is a digest of the values that one client sends from all its addresses. A provider that is
// known only by its address has the zero ID.
type ClientID [5]byte

const (
	clientSize = len(ClientID{}) + 3
	// maxAddresses is as many addresses as a client's record can count. Any more count as separate
	// peers.
	maxAddresses = 250
)

// A client is a record of a swarm's clients.
type client struct {
	id                ClientID
	leeching, seeding uint8 // They count its addresses in each role.
	counted           bool  // Its download is among the swarm's completed ones.
}

func newClients() sorted.List { return sorted.New(clientSize, len(ClientID{})) }

func (c client) addresses() int { return int(c.leeching) + int(c.seeding) }

// surplus returns how many of the client's addresses in each role must not be counted as peers. A client
// is a seed as soon as it has said so from one address.
func (c client) surplus() (seeds, leechers int32) {
	if c.seeding > 0 {
		return int32(c.seeding) - 1, int32(c.leeching)
	}
	return 0, max(int32(c.leeching)-1, 0)
}

func (c client) encode() (record [clientSize]byte) {
	state := record[copy(record[:], c.id[:]):]
	state[0], state[1] = c.leeching, c.seeding
	if c.counted {
		state[2] = 1
	}
	return record
}

// client returns a client with no addresses if there is none. The swarm may be nil.
func (s *swarm) client(id ClientID) client {
	if s == nil || id == (ClientID{}) {
		return client{id: id}
	}
	return decodeClient(id, s.clients.Find(id[:]))
}

func decodeClient(id ClientID, record []byte) client {
	if record == nil {
		return client{id: id}
	}
	state := record[len(id):]
	return client{id: id, leeching: state[0], seeding: state[1], counted: state[2] != 0}
}

// countAddress adds p to its client's addresses if change is 1, and removes it if it is -1. It returns
// by how much the swarm's surplus of providers over peers has grown.
func (s *swarm) countAddress(p *provider, change int) (surplusChange int) {
	if p.client == (ClientID{}) {
		return 0
	}
	record := s.clients.Find(p.client[:])
	c := decodeClient(p.client, record)
	seedsBefore, leechersBefore := c.surplus()
	if p.site&seedBit != 0 {
		c.seeding = uint8(int(c.seeding) + change)
	} else {
		c.leeching = uint8(int(c.leeching) + change)
	}
	c.counted = c.counted || p.completion == Counted

	seeds, leechers := c.surplus()
	s.surplusSeeds += seeds - seedsBefore
	s.surplusLeechers += leechers - leechersBefore
	switch encoded := c.encode(); {
	case record == nil:
		s.clients.Insert(encoded[:])
	case c.addresses() == 0:
		s.clients.Delete(c.id[:])
	default:
		copy(record, encoded[:])
	}
	return int(seeds + leechers - seedsBefore - leechersBefore)
}

// leaveOutOwn takes a client's own other addresses out of its answer.
func (s *swarm) leaveOutOwn(id ClientID, a *Answer) {
	if s.surplusSeeds+s.surplusLeechers == 0 || s.client(id).addresses() < 2 {
		return
	}
	for i, f := range s.families {
		others := a.Peers[i][:0]
		for rest := a.Peers[i]; len(rest) > 0; rest = rest[f.size:] {
			if record := f.byAddr.Find(rest[:f.size]); record == nil || f.decode(record).client != id {
				others = append(others, rest[:f.size]...)
			}
		}
		a.Peers[i] = others
	}
}
