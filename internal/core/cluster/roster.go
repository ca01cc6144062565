package cluster

import (
	"slices"
	"time"

	"hither/internal/core/addrscope"
)

// These bound the members that a keeper holds: in one roster, in all rosters, and from one host.
const maxRoster, maxKept, maxKeptOfHost = 1024, 32_768, 2 * maxTrends

type member struct {
	Contact
	host  host
	until time.Duration
}

// rosters list the members of the trend clusters of which we are a keeper.
type rosters struct {
	members map[Element][]member
	ofHost  map[host]int
	total   int
}

// enrol adds a member or renews it. A new member is dropped if any limit has been reached.
func (r *rosters) enrol(now time.Duration, element Element, c Contact) {
	if r.members == nil {
		r.members, r.ofHost = map[Element][]member{}, map[host]int{}
	}
	list, m := r.members[element], member{c, hostOf(c.Addr), now + memberLifetime}
	for i := range list {
		if list[i].host == m.host {
			list[i] = m
			return
		}
	}
	if len(list) < maxRoster && r.total < maxKept && r.ofHost[m.host] < maxKeptOfHost {
		r.members[element] = append(list, m)
		r.ofHost[m.host]++
		r.total++
	}
}

// nearest returns the members whose paths in the tree of distances are closest to the asker's,
// and whether the roster is full.
func (r *rosters) nearest(now time.Duration, element Element, asker Contact) (_ []Contact, full bool) {
	list, best := r.members[element], shortlist{target: asker.Path, size: MaxMembers}
	for i := range list {
		if m := &list[i]; best.admits(m.Path) && m.until > now && m.Addr != asker.Addr && addrscope.MayName(m.Addr.Addr(), asker.Addr.Addr()) {
			best.offer(m.Contact)
		}
	}
	return best.contacts, len(list) == maxRoster
}

func (r *rosters) expire(now time.Duration) {
	for element, list := range r.members {
		r.members[element] = slices.DeleteFunc(list, func(m member) bool {
			if m.until > now {
				return false
			}
			r.total--
			r.ofHost[m.host]--
			if r.ofHost[m.host] == 0 {
				delete(r.ofHost, m.host)
			}
			return true
		})
		if len(r.members[element]) == 0 {
			delete(r.members, element)
		}
	}
}
