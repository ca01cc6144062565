package daemon

import (
	"cmp"
	"slices"
	"strings"

	"hither/internal/wire/metainfo"
)

// This file keeps the list of jobs, so that one is found, placed and moved without a walk over all.

// minPrefix is the fewest digits that can name a torrent.
const minPrefix = 6

// A roster is the daemon's jobs. The daemon's lock guards it.
type roster struct {
	jobs      []*job                 // those that are stored, in the order of the queue
	byID      map[metainfo.Hash]*job // also those that are being added
	byPrefix  map[string][]*job      // by the first digits of each of their hashes
	lastOrder float64                // the highest that has been given
}

func newRoster() roster {
	return roster{byID: map[metainfo.Hash]*job{}, byPrefix: map[string][]*job{}}
}

func compareJobs(a, b *job) int {
	return cmp.Or(cmp.Compare(a.Order, b.Order), slices.Compare(a.id[:], b.id[:]))
}

// enlistStored takes the jobs that were loaded.
func (r *roster) enlistStored(jobs []*job) {
	slices.SortFunc(jobs, compareJobs)
	for _, j := range jobs {
		r.byID[j.id] = j
		r.insert(j)
	}
}

// twin returns the job that has the same torrent as j, by either hash of a hybrid, or nil.
func (r *roster) twin(j *job) *job {
	for _, id := range j.source.Magnet.IDs() {
		if other := r.byID[id]; other != nil {
			return other
		}
		for _, other := range r.byPrefix[id.String()[:minPrefix]] {
			if other.isKnownAs(j.source.Magnet) {
				return other
			}
		}
	}
	return nil
}

// reserve gives a new job its ID and the last place in the queue.
func (r *roster) reserve(j *job) {
	r.lastOrder++
	r.byID[j.id], j.Order = j, r.lastOrder
}

func (r *roster) insert(j *job) {
	i, _ := slices.BinarySearchFunc(r.jobs, j, compareJobs)
	r.jobs, r.lastOrder = slices.Insert(r.jobs, i, j), max(r.lastOrder, j.Order)
	r.indexHashes(j)
}

// indexHashes is called again when a link's metadata brings a second hash.
func (r *roster) indexHashes(j *job) {
	for _, hash := range j.hashes() {
		if prefix := hash[:minPrefix]; !slices.Contains(r.byPrefix[prefix], j) {
			r.byPrefix[prefix] = append(r.byPrefix[prefix], j)
		}
	}
}

// hashes returns the job's ID in hex, and then its other hashes in full.
func (j *job) hashes() []string {
	link := j.source.Magnet
	if info := j.source.Info; info != nil {
		link.Hash, link.HashV2 = info.Hash, info.HashV2
	}
	hashes := []string{j.id.String()}
	if !link.Hash.IsZero() && link.Hash != j.id {
		hashes = append(hashes, link.Hash.String())
	}
	if !link.HashV2.IsZero() {
		hashes = append(hashes, link.HashV2.String())
	}
	return hashes
}

// position returns the index of a job in the queue.
func (r *roster) position(j *job) (index int, listed bool) {
	index, listed = slices.BinarySearchFunc(r.jobs, j, compareJobs)
	return index, listed && r.jobs[index] == j
}

// unlist takes a job out of the queue, as it must be while its Order changes.
func (r *roster) unlist(j *job) (wasListed bool) {
	i, listed := r.position(j)
	if listed {
		r.jobs = slices.Delete(r.jobs, i, i+1)
	}
	return listed
}

func (r *roster) drop(j *job) {
	r.unlist(j)
	delete(r.byID, j.id)
	for _, hash := range j.hashes() {
		prefix := hash[:minPrefix]
		if r.byPrefix[prefix] = slices.DeleteFunc(r.byPrefix[prefix], func(other *job) bool { return other == j }); len(r.byPrefix[prefix]) == 0 {
			delete(r.byPrefix, prefix)
		}
	}
}

// named returns the jobs whose ID starts with name, or whose other hash is name.
func (r *roster) named(name string) (found []*job) {
	if id, err := metainfo.ParseHash(name); err == nil && r.byID[id] != nil && r.byID[id].stored {
		return []*job{r.byID[id]}
	}
	if name = strings.ToLower(name); len(name) < minPrefix {
		return nil
	}
	for _, j := range r.byPrefix[name[:minPrefix]] {
		if hashes := j.hashes(); strings.HasPrefix(hashes[0], name) || slices.Contains(hashes, name) {
			found = append(found, j)
		}
	}
	return found
}

// minGap is how far apart orders are spread once no fraction fits between two. It allows twenty more halvings at least.
const minGap = 1.0 / 1024

// A move gives a job another Order.
type move struct {
	job   *job
	order float64
}

// movesTo returns the moves that put j at a position, counted from 1. Nearly always that is
// one. Where it is more, each keeps the others in their order, so a kill between two does no harm.
func (r *roster) movesTo(j *job, position int) (moves []move) {
	own, listed := r.position(j)
	others := len(r.jobs) - 1
	other := func(i int) *job {
		if i >= own {
			i++
		}
		return r.jobs[i]
	}
	switch {
	case !listed || min(position-1, others) == own:
		return nil
	case position == 1:
		return []move{{j, other(0).Order - 1}}
	case position > others:
		r.lastOrder++
		return []move{{j, r.lastOrder}}
	}
	before, after := other(position-2).Order, other(position-1).Order
	if between := (before + after) / 2; before < between && between < after {
		return []move{{j, between}}
	}
	moves = []move{{j, before + minGap}}
	for i := position - 1; i < others && other(i).Order <= moves[len(moves)-1].order; i++ {
		moves = append(moves, move{other(i), moves[len(moves)-1].order + minGap})
	}
	slices.Reverse(moves)
	return moves
}
