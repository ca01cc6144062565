package cluster

import (
	"math"
	"net/netip"
	"slices"

	"hither/internal/core/place"
)

const (
	// searchWidth is how many requests a search has in flight at first.
	searchWidth = 4
	// raters is how many of the closest peers count a search's request, and rate its popularity.
	raters = 8
)

// A SearchID identifies a search that the caller has begun. It is never zero.
type SearchID uint64

// A Mode says in which clusters a search looks.
type Mode uint8

// Switched chooses between the other two modes by popularity. Those exist to be compared with
// it. ByDistance goes on to the top of the tree, and so may ask every peer there is.
const (
	Switched Mode = iota
	ByDistance
	ByTrend
)

func (m Mode) String() string { return [...]string{"switched", "distance", "trend"}[m] }

// A Holder is a peer that says it has matching items.
type Holder struct {
	Addr netip.AddrPort // It is where the peer serves the items.
	Site place.Place    // It is the place that the peer claims.
	Distance
	Via   Mode // It names the clusters in which the peer was found.
	Items []Item
}

// An Outcome is the result of a search that has ended. The caller may keep its slices.
type Outcome struct {
	Search  SearchID
	Holders []Holder // The nearest comes first.
	Own     []Item   // They are the matching items that we publish ourselves.
	Popular bool     // A switched search judged the query to be popular.
}

type searchState uint8

const (
	searchWaiting searchState = iota // The search waits for our first join.
	searchRunning
	searchEnded
)

type search struct {
	*searcher
	mode    Mode
	request Packet

	state   searchState
	outcome Outcome
	// elements are those whose trend clusters have not been tried yet. The longest word comes
	// first, since it is likely to be the rarest.
	elements   []Element
	isHolder   map[host]bool
	fullRoster bool // Some keeper has had to refuse members, among which there may be nearer holders.
}

func (s *search) start() {
	s.state = searchRunning
	if s.mode == ByTrend {
		s.byTrend(s.end)
		return
	}
	ratings := []Popularity{s.demand.rate(s.env.now, topicOf(s.request.Words), host{})}
	upward := s.newWalk()
	upward.onAnswer = func(a *answer) {
		s.addHolder(a, ByDistance)
		if upward.request.Counted {
			ratings = append(ratings, a.reply.Rating)
		}
		upward.addNamed(a)
	}
	upward.addTable(&s.routing.tables[Distances])
	if s.mode == ByDistance {
		upward.run(math.MaxInt, s.end)
		return
	}
	// The rating decides which clusters are tried first. The others are tried if those fall
	// short, so a wrong rating costs requests but loses no result.
	upward.request.Counted = true
	upward.run(raters, func() {
		upward.request.Counted = false
		s.outcome.Popular = lowerMedian(ratings) >= popular
		if s.outcome.Popular {
			upward.run(s.env.Reach, func() { s.byTrend(s.end) })
			return
		}
		s.byTrend(func() {
			if len(s.outcome.Holders) > 0 && !s.fullRoster {
				s.end()
			} else {
				upward.run(s.env.Reach, s.end)
			}
		})
	})
}

// newWalk returns a walk that sends the search's request to the nearest peers first.
func (s *search) newWalk() *walk {
	return &walk{
		rpc: s.rpc, request: s.request, target: s.routing.tables[Distances].self, width: searchWidth,
		wants: func(Contact) bool { return s.needsMore() },
	}
}

func (s *search) needsMore() bool {
	return s.state != searchEnded && len(s.outcome.Holders) < s.env.Enough
}

// byTrend asks the members of the next element's cluster, the nearest first. It goes on to
// another element if it has no holder yet, or if a keeper's reply had no room for all members.
func (s *search) byTrend(done func()) {
	if len(s.elements) == 0 || !s.needsMore() {
		done()
		return
	}
	element, members, truncated := s.elements[0], s.newWalk(), false
	s.elements = s.elements[1:]
	members.onAnswer = func(a *answer) { s.addHolder(a, ByTrend) }
	addRoster := func(list []Contact, full bool, keeper netip.Addr) {
		truncated, s.fullRoster = truncated || len(list) == MaxMembers, s.fullRoster || full
		members.add(slices.DeleteFunc(slices.Clone(list), func(c Contact) bool { return s.isHolder[hostOf(c.Addr)] }), keeper)
	}
	own, full := s.rosters.nearest(s.env.now, element, Contact{Path: members.target})
	addRoster(own, full, netip.Addr{})

	request := Packet{Search: s.outcome.Search, Message: Message{Method: Roster, Element: element}}
	onRoster := func(a *answer) { addRoster(a.reply.Members, a.reply.RosterFull, a.addr.Addr()) }
	findKeepers(s.rpc, &s.routing.tables[Trends], request, onRoster, func(shortlist) {
		members.run(maxKeepers*MaxMembers, func() {
			if len(s.outcome.Holders) > 0 && !truncated {
				s.elements = nil
			}
			s.byTrend(done)
		})
	})
}

// addHolder records the peer that answered, with those of its items that really match.
func (s *search) addHolder(a *answer, via Mode) {
	if s.state == searchEnded || s.isHolder[a.host] || a.reply.Port == 0 {
		return
	}
	h := Holder{Addr: netip.AddrPortFrom(a.addr.Addr(), a.reply.Port), Site: a.reply.Site, Distance: a.Distance, Via: via}
	for _, item := range a.reply.Items {
		if item.Valid() && item.words().Match(s.request.Words) {
			h.Items = append(h.Items, item)
		}
	}
	if len(h.Items) > 0 {
		s.isHolder[a.host], s.outcome.Holders = true, append(s.outcome.Holders, h)
	}
}

func (s *search) end() {
	if s.state == searchEnded {
		return
	}
	s.state = searchEnded
	s.searches = slices.DeleteFunc(s.searches, func(other *search) bool { return other == s })
	slices.SortStableFunc(s.outcome.Holders, func(a, b Holder) int { return a.Compare(b.Distance) })
	s.env.Out.Outcomes = append(s.env.Out.Outcomes, s.outcome)
}
