package sorted

import "slices"

// growth is by how many records a leaf's capacity grows at a time. Doubling it, as append does, would
// waste a third of the memory.
const growth = 8

// Insert copies in a record whose key is not there yet.
func (l *List) Insert(record []byte) {
	if right, split := l.insert(&l.root, record[:l.size]); split {
		left := l.root
		l.root = node{
			slices.Concat(left.records[:l.size], right.records[:l.size]),
			&fork{[]node{left, right}, []uint32{uint32(l.count(&left)), uint32(l.count(&left) + l.count(&right))}},
		}
	}
}

// insert returns the upper half of n if it had to be split off.
func (l *List) insert(n *node, record []byte) (right node, split bool) {
	size, i := int(l.size), l.search(n, record)
	if n.fork == nil {
		n.put(i*size, record)
	} else {
		n.recount(i, +1)
		if upper, split := l.insert(&n.children[i], record); split {
			n.put((i+1)*size, upper.records[:size])
			n.children, n.ends = slices.Insert(n.children, i+1, upper), slices.Insert(n.ends, i+1, n.ends[i])
			n.ends[i] -= uint32(l.count(&upper))
		}
	}
	if len(n.records) <= fanout*size {
		return node{}, false
	}
	const half = fanout / 2
	right.records, n.records = slices.Clone(n.records[half*size:]), slices.Clone(n.records[:half*size])
	if n.fork != nil {
		right.fork = &fork{slices.Clone(n.children[half:]), slices.Clone(n.ends[half:])}
		right.recount(0, -n.before(half))
		n.children, n.ends = slices.Clone(n.children[:half]), slices.Clone(n.ends[:half])
	}
	return right, true
}

func (n *node) put(offset int, record []byte) {
	if end := len(n.records); end+len(record) > cap(n.records) {
		room := max(min(growth*len(record), end), len(record))
		n.records = append(slices.Grow([]byte(nil), end+room), n.records...)
	}
	n.records = n.records[:len(n.records)+len(record)]
	copy(n.records[offset+len(record):], n.records[offset:])
	copy(n.records[offset:], record)
}

func (f *fork) recount(from, change int) {
	for i := from; i < len(f.ends); i++ {
		f.ends[i] += uint32(change)
	}
}

// Delete removes the record with that key, which must be there.
func (l *List) Delete(key []byte) {
	l.delete(&l.root, key)
	for l.root.fork != nil && len(l.root.children) == 1 {
		l.root = l.root.children[0]
	}
	if len(l.root.records) == 0 {
		l.root = node{}
	}
}

// delete drops nodes only once they are empty, and gives back the room of leaves
// that have shrunk. The tree is then no deeper than it was at its largest.
func (l *List) delete(n *node, key []byte) {
	size, i := int(l.size), l.search(n, key)
	if n.fork == nil {
		n.records = slices.Delete(n.records, (i-1)*size, i*size)
		if cap(n.records)-len(n.records) > 3*growth*size {
			n.records = slices.Clone(n.records)
		}
		return
	}
	n.recount(i, -1)
	l.delete(&n.children[i], key)
	if len(n.children[i].records) == 0 {
		n.records = slices.Delete(n.records, i*size, (i+1)*size)
		n.children, n.ends = slices.Delete(n.children, i, i+1), slices.Delete(n.ends, i, i+1)
	}
}
