package opennap

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
)

// These constants are the paper's setting.
const (
	// Each of the two networks has this many.
	hostsEach, peersEach = 3, 15
	fileCount            = 910
	queryEvery           = 1500 * time.Millisecond
	threshold            = "9.5"
	// Keywords come in tiers. Tier k has 10×k keywords, and each file has one keyword of each
	// tier.
	tiers = 10
	port  = 8888
)

// An Experiment holds the parameters that the paper does not give. Its durations are inputs of
// the experiment, so the code sleeps for them.
type Experiment struct {
	// Peers join at random times during Ramp. They go on searching for After once the shield
	// has stepped in.
	Ramp, After time.Duration
	// The shield leaves open connections alone, so it gains only from new ones. Each peer
	// therefore logs out and in again after between Stay and 3×Stay queries. Stayers peers of
	// each network never do.
	Stay, Stayers int
	// Cost is the time that the server takes for a search, and Distance is the network's delay
	// on the way to the server.
	Cost, Distance time.Duration
	Seed           uint64
}

// A Query is one peer's search.
type Query struct {
	At, LoggedIn time.Time
	// The peer is in network B, behind the gateway.
	Shielded bool
	Wait     time.Duration
	// Results is how many results came, and Own is how many the server itself had at that
	// time.
	Results, Own int
}

// An Outcome is the record of an experiment in which no connection broke.
type Outcome struct {
	Began, SteppedIn, Ended time.Time
	Queries                 []Query
	Arrivals                []Arrival
	// This is network B.
	Behind netip.Prefix
}

// ResultShare returns the share of the server's own results that network B got after the
// shield stepped in.
func (o *Outcome) ResultShare() float64 {
	var got, own int
	for _, q := range o.Queries {
		if q.Shielded && q.At.After(o.SteppedIn) {
			got, own = got+min(q.Results, q.Own), own+q.Own
		}
	}
	return float64(got) / float64(own)
}

func keyword(tier, n int) string { return fmt.Sprintf("t%dw%d", tier, n%(10*tier)) }

// catalogue divides the files among the peers of both networks.
func catalogue(rng *rand.Rand) (shares [2 * peersEach][]string) {
	names := make([]string, fileCount)
	for tier := 1; tier <= tiers; tier++ {
		for i, n := range rng.Perm(fileCount) {
			names[i] += keyword(tier, n) + " "
		}
	}
	for i, name := range names {
		shares[i%len(shares)] = append(shares[i%len(shares)], fmt.Sprintf("%s%d.mp3", name, i))
	}
	return shares
}

// A trial is an experiment under way.
type trial struct {
	Experiment
	server *Server
	at     netip.AddrPort
	over   chan struct{}

	mu      sync.Mutex
	outcome Outcome
}

// Run builds the network, with the shield on the interface of network B, and runs the peers.
func (e Experiment) Run(ctx context.Context, l *lab.Lab, home string) (*Outcome, error) {
	network, err := l.NewNetwork()
	if err != nil {
		return nil, err
	}
	defer network.Close()
	// These are network A, network B and the server's network.
	var sites [3]*lab.Site
	var hosts [3][]lab.Host
	for i, n := range [...]int{hostsEach, hostsEach, 1} {
		sites[i], err = network.AddSite(netip.MustParsePrefix(fmt.Sprintf("10.0.%d.0/24", i+1)), 0)
		if err != nil {
			return nil, err
		}
		hosts[i] = make([]lab.Host, n)
		for j := range n {
			hosts[i][j], err = sites[i].AddHost(0)
			if err != nil {
				return nil, err
			}
		}
	}
	if e.Distance > 0 {
		if err := sites[2].Delay(e.Distance); err != nil {
			return nil, err
		}
	}
	directory := hosts[2][0]
	directory.Addr = netip.AddrPortFrom(directory.Addr.Addr(), port)
	listener, err := directory.Listen()
	if err != nil {
		return nil, err
	}
	t := &trial{Experiment: e, server: Serve(listener, e.Cost), at: directory.Addr, over: make(chan struct{})}
	defer t.server.Close()
	shield, err := l.StartShield(ctx, sites[1], home, "--high-rate", threshold)
	if err != nil {
		return nil, err
	}
	defer shield.Kill()
	t.outcome.Behind = sites[1].Prefix
	if err := t.run(ctx, shield, hosts[:2]); err != nil {
		return nil, fmt.Errorf("%w\n%s", err, shield.Report())
	}
	return &t.outcome, nil
}

func (t *trial) run(ctx context.Context, shield *lab.Process, sides [][]lab.Host) error {
	t.outcome.Began = time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for i, files := range catalogue(rand.New(rand.NewPCG(t.Seed, 0))) {
		side, n := i%2, i/2
		p := peer{fmt.Sprint("peer", i), sides[side][n%hostsEach], files, side == 1, n < t.Stayers, rand.New(rand.NewPCG(t.Seed, uint64(i+1)))}
		group.Go(func() error { return t.runPeer(ctx, p) })
	}
	group.Go(func() error {
		defer close(t.over)
		in, err := shield.Event(ctx, "overloaded")
		if err == nil {
			time.Sleep(t.After)
		}
		t.outcome.SteppedIn, t.outcome.Ended = in.At, time.Now()
		return err
	})
	err := group.Wait()
	t.outcome.Arrivals = t.server.Arrivals()
	return err
}

type peer struct {
	nick            string
	host            lab.Host
	files           []string
	shielded, stays bool
	rng             *rand.Rand
}

// runPeer searches until the experiment is over. It picks each keyword as often as files have
// it.
func (t *trial) runPeer(ctx context.Context, p peer) (err error) {
	time.Sleep(time.Duration(p.rng.Int64N(int64(t.Ramp))))
	var (
		client   *Client
		loggedIn time.Time
	)
	for ticks, left := time.Tick(queryEvery), 0; ; left-- {
		if client == nil || left == 0 && !p.stays {
			if client != nil {
				client.Close()
			}
			loggedIn, left = time.Now(), t.Stay+p.rng.IntN(2*t.Stay+1)
			client, err = LogIn(ctx, p.host, t.at, p.nick, Password, p.files...)
			if err != nil {
				return err
			}
		}
		select {
		case <-ticks:
		case <-t.over:
			return client.Close()
		}
		word := keyword(1+p.rng.IntN(tiers), p.rng.Int())
		q := Query{Own: len(t.server.Matches(word, MaxResults)), At: time.Now(), LoggedIn: loggedIn, Shielded: p.shielded}
		results, wait, err := client.Search(word, MaxResults, "")
		if err != nil {
			client.Close()
			return fmt.Errorf("the connection of %s broke: %w", p.nick, err)
		}
		q.Results, q.Wait = len(results), wait
		t.mu.Lock()
		t.outcome.Queries = append(t.outcome.Queries, q)
		t.mu.Unlock()
	}
}
