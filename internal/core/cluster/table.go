package cluster

import (
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/addrscope"
)

const (
	// levelSize is how many peers we know at each level: a delegate and its backups.
	levelSize = 4
	// A newcomer does not join a bottom cluster that has bottomJoinLimit peers. Several may join
	// at once, so the table has room for bottomSize.
	bottomJoinLimit, bottomSize = 8, 32
)

// A peer is a node that has answered us.
type peer struct {
	addr netip.AddrPort
	host host
	Sender
	Distance
	heard time.Duration // It is when the peer last answered.
}

// A table is a node's view of one tree. At each level the tree splits in two, and the table
// holds a few peers of the half that the node is not in. The first is that half's delegate,
// and the others take over in turn. The bottom level holds the peers of the node's own cluster.
type table struct {
	tree  Tree
	depth int
	self  Path
	peers []peer // The deepest level comes first, and within a level the nearest peer.
}

func (t *table) levelOf(path Path) int { return min(t.self.commonPrefix(path), t.depth) }

func (t *table) level(p *peer) int { return t.levelOf(p.Paths[t.tree]) }

func (t *table) contact(p *peer) Contact { return Contact{p.addr, p.Paths[t.tree]} }

func (t *table) find(addr netip.AddrPort) int {
	for i := range t.peers {
		if t.peers[i].addr == addr {
			return i
		}
	}
	return -1
}

func (t *table) hasHost(h host) bool {
	return slices.ContainsFunc(t.peers, func(p peer) bool { return p.host == h })
}

// bounds returns where the peers of a level start and end.
func (t *table) bounds(level int) (start, end int) {
	start, _ = slices.BinarySearchFunc(t.peers, level, func(p peer, level int) int { return level - t.level(&p) })
	end = start
	for end < len(t.peers) && t.level(&t.peers[end]) == level {
		end++
	}
	return start, end
}

func (t *table) count(level int) int {
	start, end := t.bounds(level)
	return end - start
}

func (t *table) capacity(level int) int {
	if level == t.depth {
		return bottomSize
	}
	return levelSize
}

func (t *table) hasRoom(path Path) bool {
	level := t.levelOf(path)
	return t.count(level) < t.capacity(level)
}

// put adds a peer or brings it up to date, and reports whether the peer got a place that it did
// not have before. A host gets only one place. In a full level, it replaces a farther peer.
func (t *table) put(p *peer) (isNew bool) {
	isNew = true
	for i := range t.peers {
		if old := &t.peers[i]; old.host == p.host {
			if old.addr != p.addr {
				return false
			}
			isNew, t.peers = t.contact(old) != t.contact(p), slices.Delete(t.peers, i, i+1)
			break
		}
	}
	level := t.level(p)
	at, end := t.bounds(level)
	last := at + t.capacity(level)
	for at < end && t.peers[at].Compare(p.Distance) <= 0 {
		at++
	}
	if at == last {
		return false
	}
	if end == last {
		t.peers = slices.Delete(t.peers, end-1, end)
	}
	t.peers = slices.Insert(t.peers, at, *p)
	return isNew
}

// remove drops a peer, and reports whether that left its level empty.
func (t *table) remove(addr netip.AddrPort) (emptied bool) {
	i := t.find(addr)
	if i < 0 {
		return false
	}
	level := t.level(&t.peers[i])
	t.peers = slices.Delete(t.peers, i, i+1)
	return t.count(level) == 0
}

// move changes our path, and sorts the peers into levels again.
func (t *table) move(to Path) {
	old := t.peers
	t.self, t.peers = to, nil
	for i := range old {
		t.put(&old[i])
	}
}

// summary returns the contacts from which the asker can reach the whole tree, as many as fit in
// a reply. First come the peers of the half that the asker is in, then the delegates from the
// bottom up, and then their backups.
func (t *table) summary(asker Contact) []Contact {
	list, askerLevel := make([]Contact, 0, min(len(t.peers), MaxContacts)), t.levelOf(asker.Path)
	for turn := range levelSize + 1 {
		last, nth := -1, 0
		for i := range t.peers {
			p := &t.peers[i]
			level := t.level(p)
			nth++
			if level != last {
				last, nth = level, 0
			}
			peerTurn := 1 + nth*levelSize/t.capacity(level)
			if level == askerLevel && level < t.depth {
				peerTurn = 0
			}
			if peerTurn == turn && len(list) < MaxContacts && p.addr != asker.Addr && addrscope.MayName(p.addr.Addr(), asker.Addr.Addr()) {
				list = append(list, t.contact(p))
			}
		}
	}
	return list
}

// closest returns the peers whose paths are closest to target, of those that the asker may be told of.
func (t *table) closest(target Path, asker netip.AddrPort) []Contact {
	best := shortlist{target: target, size: MaxClosest}
	for i := range t.peers {
		if p := &t.peers[i]; best.admits(p.Paths[t.tree]) && p.addr != asker && addrscope.MayName(p.addr.Addr(), asker.Addr()) {
			best.offer(t.contact(p))
		}
	}
	return best.contacts
}
