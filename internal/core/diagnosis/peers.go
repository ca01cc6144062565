package diagnosis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"hither/internal/core/place"
)

const (
	// maxNamed keeps a finding about many hosts to one line.
	maxNamed = 3
	// maxClient is how many runes of a client's name are kept. A peer may send a megabyte.
	maxClient = 40
)

// A Kind is what program a peer runs.
type Kind string

// These are the kinds.
const (
	Hither Kind = "hither"
	Stock  Kind = "stock"
)

// A PeerState is whether a peer answers, and what it says.
type PeerState struct {
	Address string  `json:"address"`
	Via     Via     `json:"via" enum:"flag,link,tracker,dht,discovery,daemon"`
	Answer  Answer  `json:"answer" enum:"answers,accepts,declines,refuses,silent,unresolved,barred"`
	Error   string  `json:"error,omitempty"`
	RTT     float64 `json:"rtt_ms,omitempty"`
	Site    string  `json:"site,omitempty" doc:"Where we place it"`
	Tier    string  `json:"tier,omitempty"`
	Mate    bool    `json:"mate" doc:"It is in our network"`
	Kind    Kind    `json:"kind,omitempty" enum:"hither,stock" doc:"Absent unless it answers"`
	Client  string  `json:"client,omitempty" doc:"Text from a stranger"`
	Claim   string  `json:"claim,omitempty" doc:"Where it says it is"`
	Agrees  *bool   `json:"agrees,omitempty" doc:"Whether that is where we place it; absent if there is nothing to compare"`
}

func (p Peer) address() string {
	if p.Addr.IsValid() {
		return p.Addr.String()
	}
	return p.Name
}

func (p Peer) mate() bool { return p.Site.Known() && p.Tier <= place.Network }

// agrees reports whether a peer's claim is the place where we put it. It returns nil if there is no
// claim, or if both places are guesses. If one is a guess, it returns nil unless either host takes the
// other for a mate.
func (p Peer) agrees(h Home) *bool {
	switch {
	case !p.Claim.Known():
		return nil
	case p.Claim == p.Site:
		return new(true)
	case p.SiteGuessed && p.ClaimGuessed, (p.SiteGuessed || p.ClaimGuessed) && !p.mateToEither(h):
		return nil
	}
	return new(false)
}

// mateToEither reports whether the peer is in our network, either by where we place it or by its own claim.
func (p Peer) mateToEither(h Home) bool { return p.mate() || h.Site.TierOf(p.Claim) <= place.Network }

func (p Peer) state(h Home) PeerState {
	s := PeerState{
		Address: p.address(), Via: p.Via, Answer: p.Answer, RTT: float64(p.RTT.Microseconds()) / 1e3,
		Mate: p.mate(), Client: fmt.Sprintf("%.*s", maxClient, p.Client), Claim: p.Claim.String(), Agrees: p.agrees(h),
	}
	if p.Site.Known() {
		s.Site, s.Tier = p.Site.String(), p.Tier.String()
	}
	if p.Err != nil {
		s.Error = p.Err.Error()
	}
	if p.Answer == Answers {
		s.Kind = Stock
		if p.Hither {
			s.Kind = Hither
		}
	}
	return s
}

// namedFixes holds the advice for a peer that the user has named, by the way in which it fails.
var namedFixes = map[Answer]string{
	Declines:   "check that it runs this torrent, and that --encryption on both sides allows a connection",
	Refuses:    "start it, or check the port",
	Silent:     "check the address, and let TCP to that port through the firewalls on the way",
	Unresolved: "check the name, or give the address",
	Barred:     "check --block-list, and that --listen has an address of the same IP version",
}

func (r *Report) judgePeers(h Home, s Swarms) {
	peers := slices.SortedStableFunc(slices.Values(s.Peers), func(a, b Peer) int {
		return cmp.Or(cmp.Compare(a.Tier, b.Tier), a.Addr.Compare(b.Addr))
	})
	addressesOf := func(test func(Peer) bool) (addresses []string) {
		for _, p := range peers {
			if test(p) {
				addresses = append(addresses, p.address())
			}
		}
		return addresses
	}
	r.Peers = []PeerState{}
	for _, p := range peers {
		r.Peers = append(r.Peers, p.state(h))
	}
	r.judgeNamed(peers, s.Torrents)
	r.judgeClaims(h, peers)

	// Swarms are full of hosts that have left, so a refused connection is not reported.
	if silent := addressesOf(func(p Peer) bool { return p.mate() && p.Answer == Silent && p.Via != ByFlag }); silent != nil {
		r.add(Advice, "mates-silent", "nothing comes back from mates at "+firstFew(silent),
			"unless they are switched off, let TCP to their ports through the firewalls inside the site")
	}
	if stock := addressesOf(func(p Peer) bool { return p.mate() && p.Answer == Answers && !p.Hither }); stock != nil {
		r.add(Advice, "stock-mates", "mates with a stock client fetch across the border for themselves: "+firstFew(stock),
			"run Hither there, or make the torrent private and announce it to hither tracker")
	}
	if plain := addressesOf(func(p Peer) bool { return p.mate() && p.Claim.Known() && !p.Imports }); plain != nil && h.Imports {
		r.add(Advice, "plain-mates", "mates with the import rule off fetch across the border for themselves: "+firstFew(plain),
			"drop --locality off and --import-rule off there")
	}

	switch {
	case s.Torrents == 0 && r.Fleet != nil: // The members are the mates.
	case s.Torrents == 0:
		r.add(Advice, "no-torrent", "there is no torrent to find mates by, or to ask them for", "give a SOURCE: hither doctor FILE.torrent")
	case addressesOf(func(p Peer) bool { return p.Answer == Answers }) != nil:
	case s.Wanted:
		r.add(problemIf(!s.WebSeeds), "no-peers", "no peer answers",
			"check that a seed runs; name it with --peer HOST:PORT, or a way into its DHT with --dht-bootstrap")
	default:
		r.add(Advice, "no-peers", "no peer answers, which is usual for a seed while nobody downloads",
			"to check a mate that is a seed too, name it with --peer HOST:PORT")
	}
}

// judgeNamed reports each peer that the user has named, and that fails at all its addresses.
func (r *Report) judgeNamed(peers []Peer, torrents int) {
	settled := map[string]bool{}
	for _, p := range peers {
		settled[p.Name] = settled[p.Name] || p.Answer == Answers || p.Answer == Accepts
	}
	for _, p := range peers {
		if p.Via == ByFlag && !settled[p.Name] {
			settled[p.Name] = true
			// A daemon has many torrents, and the peer may be meant for one that was not tried.
			r.add(problemIf(p.Answer != Declines || torrents == 1), "peer-failed", withCause("cannot use --peer "+p.Name, p.Err), namedFixes[p.Answer])
		}
	}
}

// judgeClaims reports the mates that disagree with us on where they are. Hosts choose a
// piece's importer by their places, so hosts that disagree may both fetch it.
func (r *Report) judgeClaims(h Home, peers []Peer) {
	var disagreements []string
	for _, p := range peers {
		if agrees := p.agrees(h); agrees != nil && !*agrees && p.mateToEither(h) {
			disagreements = append(disagreements, fmt.Sprintf("%s says %s and is placed in %s", p.address(), p.Claim, p.Site))
		}
	}
	if disagreements != nil {
		r.add(Problem, "places-differ", "mates disagree with this host on where they are: "+firstFew(disagreements),
			"give every host the same sites file or ISP's server, and check --site on each")
	}
}

// firstFew lists the first few items, and counts the rest.
func firstFew(items []string) string {
	if more := len(items) - maxNamed; more > 0 {
		return fmt.Sprintf("%s and %d more", strings.Join(items[:maxNamed], ", "), more)
	}
	return strings.Join(items, ", ")
}
