package index

import "net/netip"

// A swarmTable holds the swarms that have providers, and the completed downloads of those that
// have lost their last one.
type swarmTable struct {
	all      []swarm
	position map[Hash]int32 // It gives each swarm's index in all.
	emptied  emptied
}

func newSwarmTable() swarmTable {
	return swarmTable{position: map[Hash]int32{}, emptied: newEmptied()}
}

// find returns a swarm, or nil. The pointer is valid until a swarm is added or removed.
func (t *swarmTable) find(h Hash) *swarm {
	if i, ok := t.position[h]; ok {
		return &t.all[i]
	}
	return nil
}

// add returns a new swarm, which carries on any count of completed downloads that it had before.
func (t *swarmTable) add(h Hash) *swarm {
	t.position[h] = int32(len(t.all))
	t.all = append(t.all, swarm{hash: h, completed: t.emptied.take(h), clients: newClients()})
	return &t.all[len(t.all)-1]
}

// remove deletes a swarm whose last provider was seen at that time, and moves the last swarm of
// the table into its position.
func (t *swarmTable) remove(s *swarm, seen Time) {
	t.emptied.keep(s.hash, s.completed, seen)
	i, last := t.position[s.hash], len(t.all)-1
	t.position[t.all[last].hash] = i
	delete(t.position, s.hash)
	t.all[i], t.all[last] = t.all[last], swarm{}
	t.all = t.all[:last]
}

// provider returns a swarm's provider at that address, if there is one.
func (t *swarmTable) provider(h Hash, addr netip.AddrPort) (provider, bool) {
	s := t.find(h)
	if s == nil || s.families[familyOf(addr)] == nil {
		return provider{}, false
	}
	f, c := s.families[familyOf(addr)], contactOf(addr)
	record := f.byAddr.Find(c[:])
	if record == nil {
		return provider{}, false
	}
	return f.decode(record), true
}
