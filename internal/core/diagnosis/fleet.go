package diagnosis

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/place"
)

// Fleet is what was found of the fleet whose key the node has.
type Fleet struct {
	KeyFile string
	KeyErr  error // It says why the file cannot be used. Nobody was then called.
	// KeyExposed says that every user of the host may read the file.
	KeyExposed bool
	Keys       int
	// Members counts the live ones. It includes the node if that is a daemon.
	Members int
	Visits  []Visit
	// Refused is the latest host that has called with another key, if any has.
	Refused netip.Addr
}

// A Reach says how far a call to a member got.
type Reach string

// These are the reaches.
const (
	Linked    Reach = "answers"    // Both ends have shown a key.
	WrongKey  Reach = "wrong-key"  // One end lacks the key that the other uses.
	NoMember  Reach = "no-member"  // Something else listens there.
	NoAnswer  Reach = "no-answer"  // No connection was made.
	NoAddress Reach = "unresolved" // The name has no address.
)

// A Visit is what came of calling a member, or a join address.
type Visit struct {
	Join  string // It is the join address that led here, if one did.
	Addr  netip.AddrPort
	Reach Reach
	Err   error
	UDP   bool // It has answered a datagram.
	RTT   time.Duration
	Place place.Place // It is where the member says that it is.
}

// A FleetState is whether the node can work with its fleet.
type FleetState struct {
	Keys    int           `json:"keys"`
	Members int           `json:"members" doc:"How many are alive"`
	Called  []MemberState `json:"called" doc:"The join addresses and the nearest members"`
}

// A MemberState is whether a member answers.
type MemberState struct {
	Address string  `json:"address"`
	Join    string  `json:"join,omitempty" doc:"The join address that led to it"`
	Site    string  `json:"site,omitempty" doc:"Where it says it is"`
	TCP     Reach   `json:"tcp" enum:"answers,wrong-key,no-member,no-answer,unresolved"`
	UDP     bool    `json:"udp"`
	Error   string  `json:"error,omitempty"`
	RTT     float64 `json:"rtt_ms,omitempty"`
}

func (v Visit) address() string {
	if v.Addr.IsValid() {
		return v.Addr.String()
	}
	return v.Join
}

// reachFixes holds the advice for each way in which a call fails.
var reachFixes = map[Reach]string{
	WrongKey:  "copy the key file from a member; in a rotation, give every host one step before any gets the next",
	NoMember:  "name the --listen address of a host that runs with --fleet-key",
	NoAnswer:  "check that it runs, and let TCP and UDP to that port through the firewalls on the way",
	NoAddress: "check the name, or give a member's address",
}

func (r *Report) judgeFleet(facts Facts) {
	f := facts.Fleet
	r.Fleet = &FleetState{Keys: f.Keys, Members: f.Members, Called: []MemberState{}}
	if f.KeyErr != nil {
		r.add(Problem, "fleet-key", f.KeyErr.Error(), "copy the file from a member; a daemon that runs keeps its old keys until then")
		return
	}
	if f.KeyExposed {
		r.add(Advice, "fleet-key-exposed", "every user of this host can read the fleet's key", "chmod 600 "+f.KeyFile)
	}
	if f.Refused.IsValid() {
		r.add(Advice, "fleet-refused", fmt.Sprintf("%s has called with another key", f.Refused), "if it should be a member, copy the key file to it")
	}
	for _, v := range f.Visits {
		s := MemberState{Address: v.address(), Join: v.Join, Site: v.Place.String(), TCP: v.Reach, UDP: v.UDP, RTT: float64(v.RTT.Microseconds()) / 1e3}
		if v.Err != nil {
			s.Error = v.Err.Error()
		}
		r.Fleet.Called = append(r.Fleet.Called, s)
	}
	r.judgeJoins(f)
	r.judgeMembers(facts.Home, f)
}

// judgeJoins reports each join address that leads to no member. That is a problem if nothing else does either.
func (r *Report) judgeJoins(f *Fleet) {
	settled, anyLinked := map[string]bool{"": true}, false
	for _, v := range f.Visits {
		if v.Reach == Linked {
			settled[v.Join], anyLinked = true, true
		}
	}
	for _, v := range f.Visits {
		if !settled[v.Join] {
			settled[v.Join] = true
			r.add(problemIf(!anyLinked || v.Reach == WrongKey), "join-failed", withCause("cannot use --join "+v.Join, v.Err), reachFixes[v.Reach])
		}
	}
	if len(f.Visits) == 0 {
		r.add(Advice, "fleet-alone", "no other member is known", "start another with this host's address as its --join, or give this one a member's")
	}
}

func (r *Report) judgeMembers(h Home, f *Fleet) {
	addressesOf := func(test func(Visit) bool) (addresses []string) {
		for _, v := range f.Visits {
			if test(v) {
				addresses = append(addresses, v.address())
			}
		}
		return addresses
	}
	failed := func(v Visit) bool { return v.Join == "" && v.Reach != Linked }
	if i := slices.IndexFunc(f.Visits, failed); i >= 0 {
		first := f.Visits[i]
		what := withCause("cannot link to the members at "+firstFew(addressesOf(failed)), first.Err)
		r.add(Problem, "members-unreachable", what, cmp.Or(reachFixes[first.Reach], reachFixes[NoAnswer]))
	}
	if deaf := addressesOf(func(v Visit) bool { return v.Reach == Linked && !v.UDP }); deaf != nil {
		r.add(Problem, "members-no-udp", "members answer over TCP but not UDP, so pullers will miss each other: "+firstFew(deaf),
			"let UDP to and from their --listen ports through the firewalls on the way")
	}
	unplaced := addressesOf(func(v Visit) bool { return v.Reach == Linked && !v.Place.Known() })
	if unplaced != nil && !h.Guessed {
		r.add(Advice, "members-unplaced", "members do not know their own places: "+firstFew(unplaced), "give each --site, or the same --sites file as this host")
	}
}
