package tracker

import (
	"context"
	"math/rand/v2"
	"net/netip"
	"time"

	"hither/internal/base/serve"
	"hither/internal/core/cache"
	"hither/internal/core/dht"
	"hither/internal/core/index"
	"hither/internal/core/place"
	"hither/internal/wire/cachemsg"
	"hither/internal/wire/krpc"
	"hither/internal/wire/metainfo"
)

const (
	// maxQueuedReports is how many packets may wait for the reportHandler. Any more are dropped.
	maxQueuedReports = 1024
	// maxLedgers bounds the networks that have a ledger, and maxDownloads bounds the downloads in
	// all ledgers together.
	maxLedgers, maxDownloads = 10_000, 1_000_000
	expireEvery              = time.Minute
)

// relayRate limits the reports from one relay. It is as many as a relay forwards for all its mates together.
var relayRate = serve.Rate{PerSecond: 100, Burst: 10 * time.Second}

// A reportPacket is a packet that may hold a cachemsg.Letter, with the function that answers it.
type reportPacket struct {
	packet []byte
	from   netip.Addr
	reply  func([]byte)
}

// A reportHandler takes clients' sealed reports for the proactive cache, and keeps a ledger of them for each
// network. It runs in a goroutine of its own, because opening one report takes as long as many announces.
type reportHandler struct {
	cfg     *Config
	queue   chan reportPacket
	secrets *cachemsg.Secrets
	limiter *serve.Limiter
	rules   *cache.Config
	rng     *rand.Rand
	began   time.Time

	ledgers   map[string]*cache.Ledger
	downloads int
}

func newReportHandler(cfg *Config) *reportHandler {
	return &reportHandler{
		cfg: cfg, queue: make(chan reportPacket, maxQueuedReports), secrets: cachemsg.NewSecrets(), limiter: serve.NewLimiter(time.Now()),
		rules: cache.Defaults(), rng: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), began: time.Now(),
		ledgers: map[string]*cache.Ledger{},
	}
}

// hasRoom reports whether a packet can be queued without waiting. The answer stays true because
// only one goroutine fills the queue.
func (h *reportHandler) hasRoom() bool { return len(h.queue) < cap(h.queue) }

func (h *reportHandler) run(ctx context.Context) {
	expire := time.NewTicker(expireEvery)
	defer expire.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case m := <-h.queue:
			if reply := h.answer(time.Now(), m.from, m.packet); reply != nil {
				m.reply(reply)
			}
		case <-expire.C:
			for network := range h.ledgers {
				h.updateLedger(network, func(l *cache.Ledger) { l.Expire(time.Since(h.began)) })
			}
		}
	}
}

// answer returns the packet to send back, if any.
func (h *reportHandler) answer(now time.Time, from netip.Addr, packet []byte) []byte {
	var m dht.Message
	if krpc.Parse(packet, &m) != nil || m.Method != dht.Notify {
		return nil
	}
	var out cachemsg.Letter
	switch in, err := cachemsg.Parse(m.Body); {
	case err != nil:
		return nil
	case in.Kind == cachemsg.Hello:
		out = h.secrets.Card(now, from, &in)
	case in.Kind != cachemsg.Deliver || !h.secrets.Issued(now, from, in.Cookie) || h.limiter.Take(now, from, 1, relayRate) > 0:
		return nil
	default:
		report, key, err := h.secrets.Open(&in.Report)
		if err != nil {
			return nil
		}
		// A relay serves only its mates, so the report comes from the relay's own network.
		site, _, _ := h.cfg.Locator.PlaceOf(from, place.Place{Network: in.Network})
		out = cachemsg.Letter{Kind: cachemsg.Answer, ID: in.ID, Reply: key.Seal(h.record(now.Sub(h.began), site.Network, report))}
	}
	return krpc.Append(nil, &dht.Message{Method: dht.Notify, Transaction: dht.OpaqueOf([]byte{0}), Body: out.Encode()})
}

// record enters a report in its network's ledger, and returns the reply for the reporter.
func (h *reportHandler) record(now time.Duration, network string, r cache.Report) (reply cachemsg.Reply) {
	if network == "" || h.ledgers[network] == nil && len(h.ledgers) >= maxLedgers {
		return reply
	}
	var census cache.Census
	if h.cfg.allows(metainfo.Hash(r.Hash)) {
		census.Seeds, census.Leechers = h.cfg.Store.Hosts(index.Hash(r.Hash), network)
	}
	// Once half of the room is in use, a report is recorded only if announces show leechers in that network.
	// Otherwise it is only answered. Each ledger rations its own room in the same way.
	if r.Intent != cache.Leave && (h.downloads >= maxDownloads || h.downloads >= maxDownloads/2 && census.Leechers == 0) {
		r.Intent = cache.Ask
	}
	h.updateLedger(network, func(l *cache.Ledger) {
		reply.Verdict = l.Record(now, r, census)
		reply.Hints = l.Sample(now, h.rng, r.Hash, nil)
	})
	return reply
}

// updateLedger lets f change a network's ledger. It creates the ledger if there is none, and drops
// it if it ends up empty.
func (h *reportHandler) updateLedger(network string, f func(*cache.Ledger)) {
	l := h.ledgers[network]
	if l == nil {
		l = cache.NewLedger(h.rules)
	}
	before := l.Len()
	f(l)
	h.ledgers[network], h.downloads = l, h.downloads+l.Len()-before
	if l.Len() == 0 {
		delete(h.ledgers, network)
	}
}
