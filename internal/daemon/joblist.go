package daemon

import (
	"cmp"
	"slices"
	"strings"

	"hither/internal/wire/metainfo"
)

const (
	// minPrefix is the fewest digits of an info-hash that can name a torrent.
	minPrefix = 6
	// orderGap is how far apart jobs' orders are spread once no number fits between two of them.
	// A gap of this size can be halved at least twenty more times.
	orderGap = 1.0 / 1024
)

// A jobList holds the jobs in the order of the queue. It finds a job by its hash, and moves one,
// without looking at the others.
type jobList struct {
	jobs      []*job                 // These are the stored jobs, sorted by compareJobs.
	byID      map[metainfo.Hash]*job // This also has the jobs that are being added.
	byPrefix  map[string][]*job      // This has each stored job under the first digits of each of its hashes.
	lastOrder float64                // This is the highest Order that has been given to a job.
}

func newJobList() jobList {
	return jobList{byID: map[metainfo.Hash]*job{}, byPrefix: map[string][]*job{}}
}

func compareJobs(a, b *job) int {
	return cmp.Or(cmp.Compare(a.Order, b.Order), slices.Compare(a.id[:], b.id[:]))
}

// hashesOf returns a job's ID in hex, followed by its other hashes in full.
func hashesOf(j *job) []string {
	v1, v2 := j.source.Magnet.Hash, j.source.Magnet.HashV2
	if info := j.source.Info; info != nil {
		v1, v2 = info.Hash, info.HashV2
	}
	hashes := []string{j.id.String()}
	if !v1.IsZero() && v1 != j.id {
		hashes = append(hashes, v1.String())
	}
	if !v2.IsZero() {
		hashes = append(hashes, v2.String())
	}
	return hashes
}

// insertAll takes the jobs that were loaded. It sorts them first, so that each insert is an append.
func (l *jobList) insertAll(jobs []*job) {
	slices.SortFunc(jobs, compareJobs)
	for _, j := range jobs {
		l.byID[j.id] = j
		l.insert(j)
	}
}

// reserve gives a job that is being added its ID, and the last place in the queue.
func (l *jobList) reserve(j *job) {
	l.lastOrder++
	l.byID[j.id], j.Order = j, l.lastOrder
}

// insert puts a job whose ID is reserved at its place in the queue.
func (l *jobList) insert(j *job) {
	i, _ := slices.BinarySearchFunc(l.jobs, j, compareJobs)
	l.jobs = slices.Insert(l.jobs, i, j)
	l.lastOrder = max(l.lastOrder, j.Order)
	l.indexHashes(j)
}

// indexHashes must be called again when a link's metadata arrives, which may bring a second hash.
func (l *jobList) indexHashes(j *job) {
	for _, hash := range hashesOf(j) {
		if prefix := hash[:minPrefix]; !slices.Contains(l.byPrefix[prefix], j) {
			l.byPrefix[prefix] = append(l.byPrefix[prefix], j)
		}
	}
}

// remove takes a job out of the queue, and frees its ID.
func (l *jobList) remove(j *job) {
	if i, found := l.index(j); found {
		l.jobs = slices.Delete(l.jobs, i, i+1)
	}
	delete(l.byID, j.id)
	for _, hash := range hashesOf(j) {
		prefix := hash[:minPrefix]
		l.byPrefix[prefix] = slices.DeleteFunc(l.byPrefix[prefix], func(other *job) bool { return other == j })
		if len(l.byPrefix[prefix]) == 0 {
			delete(l.byPrefix, prefix)
		}
	}
}

// setOrder moves a job. Nothing else may change the Order of a job that is in the queue.
func (l *jobList) setOrder(j *job, order float64) {
	i, found := l.index(j)
	if !found {
		j.Order = order
		return
	}
	l.jobs = slices.Delete(l.jobs, i, i+1)
	j.Order = order
	l.insert(j)
}

func (l *jobList) index(j *job) (i int, found bool) {
	i, found = slices.BinarySearchFunc(l.jobs, j, compareJobs)
	return i, found && l.jobs[i] == j
}

// position returns a job's place in the queue, counted from 1.
func (l *jobList) position(j *job) int {
	i, _ := l.index(j)
	return i + 1
}

// sameTorrent returns the job that has the torrent of a link, by either hash of a hybrid, or nil.
func (l *jobList) sameTorrent(link metainfo.Magnet) *job {
	for _, id := range link.IDs() {
		if j := l.byID[id]; j != nil {
			return j
		}
		for _, j := range l.byPrefix[id.String()[:minPrefix]] {
			if j.isKnownAs(link) {
				return j
			}
		}
	}
	return nil
}

// named returns the stored jobs whose ID starts with name, or whose other hash is name.
func (l *jobList) named(name string) (found []*job) {
	if id, err := metainfo.ParseHash(name); err == nil && l.byID[id] != nil && l.byID[id].phase != adding {
		return []*job{l.byID[id]}
	}
	name = strings.ToLower(name)
	if len(name) < minPrefix {
		return nil
	}
	for _, j := range l.byPrefix[name[:minPrefix]] {
		if hashes := hashesOf(j); strings.HasPrefix(hashes[0], name) || slices.Contains(hashes, name) {
			found = append(found, j)
		}
	}
	return found
}

// A move gives a job another Order.
type move struct {
	job   *job
	order float64
}

// movesTo returns the moves that put j at a position, counted from 1. That is nearly always one
// move. If other jobs must make room, each move leaves those in their order, so it does no harm
// if the daemon is killed between two moves.
func (l *jobList) movesTo(j *job, position int) (moves []move) {
	own, found := l.index(j)
	others := len(l.jobs) - 1
	other := func(i int) *job { // This indexes the queue as if j were not in it.
		if i >= own {
			i++
		}
		return l.jobs[i]
	}
	switch {
	case !found || min(position-1, others) == own:
		return nil
	case position == 1:
		return []move{{j, other(0).Order - 1}}
	case position > others:
		l.lastOrder++
		return []move{{j, l.lastOrder}}
	}
	before, after := other(position-2).Order, other(position-1).Order
	if between := (before + after) / 2; before < between && between < after {
		return []move{{j, between}}
	}
	moves = []move{{j, before + orderGap}}
	for i := position - 1; i < others && other(i).Order <= moves[len(moves)-1].order; i++ {
		moves = append(moves, move{other(i), moves[len(moves)-1].order + orderGap})
	}
	slices.Reverse(moves)
	return moves
}
