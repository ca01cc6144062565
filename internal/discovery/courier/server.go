package courier

import (
	"context"
	"net/netip"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/serve"
	"hither/internal/core/dht"
	"hither/internal/wire/cachemsg"
)

const (
	// inboxSize is how many letters may wait to be handled. Any more are dropped, so that
	// the DHT's socket never waits for us.
	inboxSize = 256
	// maxRelaying is how many relayed reports may wait for their indexes at once.
	maxRelaying = 64
)

// A relay forwards reports at up to hostRate for one host, and up to totalRate for all together.
var (
	hostRate  = serve.Rate{PerSecond: 5, Burst: 10 * time.Second}
	totalRate = serve.Rate{PerSecond: 100, Burst: 10 * time.Second}
)

// A server handles the letters that arrive. It is a relay and an index for this host's mates.
type server struct {
	transport Transport
	client    *client
	demand    *demand
	relays    bool

	secrets  *cachemsg.Secrets
	limiter  *serve.Limiter
	inbox    chan dht.Notification
	relaying errgroup.Group
}

func newServer(transport Transport, client *client, demand *demand, relays bool) *server {
	s := &server{
		transport: transport, client: client, demand: demand, relays: relays,
		secrets: cachemsg.NewSecrets(), limiter: serve.NewLimiter(time.Now()), inbox: make(chan dht.Notification, inboxSize),
	}
	s.relaying.SetLimit(maxRelaying)
	return s
}

// enqueue queues a letter for run. It never blocks.
func (s *server) enqueue(l dht.Notification) {
	select {
	case s.inbox <- l:
	default:
	}
}

func (s *server) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			_ = s.relaying.Wait() // Its goroutines return no errors.
			return
		case in := <-s.inbox:
			if l, err := cachemsg.Parse(in.Body); err == nil {
				s.handle(ctx, &in, &l)
			}
		}
	}
}

// handle acts on one letter. The order of the cases is the order of the checks.
func (s *server) handle(ctx context.Context, in *dht.Notification, l *cachemsg.Letter) {
	switch now := time.Now(); {
	case l.Kind == cachemsg.Card || l.Kind == cachemsg.Answer:
		s.client.handleAnswer(in.From, l)
	case !in.Mate:
		// Hosts outside our network, such as trackers, may only answer.
	case l.Kind == cachemsg.Hello:
		ours := s.secrets.Card(now, in.From.Addr(), l)
		ours.Relays = s.relays
		s.client.send(in.From, ours)
	case !s.secrets.Issued(now, in.From.Addr(), l.Cookie):
		// Without our cookie, the sender's address may be forged.
	case l.Kind == cachemsg.Deliver:
		if report, key, err := s.secrets.Open(&l.Report); err == nil {
			s.client.send(in.From, cachemsg.Letter{Kind: cachemsg.Answer, ID: l.ID, Reply: key.Seal(s.demand.record(report))})
		}
	case l.Kind == cachemsg.Gossip:
		s.demand.addFromGossip(in.From, l.Hints)
	case l.Kind == cachemsg.Forward && s.relays && in.MayName(l.Index) && s.withinRates(now, in.From.Addr()):
		s.relaying.TryGo(func() error {
			s.relay(ctx, in.From, l)
			return nil
		})
	}
}

// withinRates counts one report against the host's rate and the total rate, and reports whether
// both allow it. The limiter counts the total under the unspecified address.
func (s *server) withinRates(now time.Time, host netip.Addr) bool {
	return s.limiter.Take(now, host, 1, hostRate) <= 0 && s.limiter.Take(now, netip.IPv4Unspecified(), 1, totalRate) <= 0
}

// relay passes a report to its index, and the answer back. It delivers only to a host that has
// shown with a card that it is an index. The report must be encrypted with the key on the card
// that we were given, or the index could tell reporters apart by giving each a key of its own.
func (s *server) relay(ctx context.Context, sender netip.AddrPort, forward *cachemsg.Letter) {
	index, err := s.client.cardOf(ctx, forward.Index)
	if err != nil {
		return
	}
	if index.key != forward.Key {
		s.client.expireCard(forward.Index)
		return
	}
	deliver := cachemsg.Letter{Kind: cachemsg.Deliver, Cookie: index.cookie, Network: s.transport.Network(), Report: forward.Report}
	answer, err := s.client.call(ctx, forward.Index, deliver, cachemsg.Answer, hopTimeout)
	if err != nil {
		s.client.expireCard(forward.Index)
		return
	}
	answer.ID = forward.ID
	s.client.send(sender, answer)
}
