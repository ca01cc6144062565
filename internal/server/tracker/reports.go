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
	"hither/internal/wire/krpc"
	"hither/internal/wire/letter"
	"hither/internal/wire/metainfo"
)

const (
	// maxLetters is how many may wait for the clerk. Any more are lost.
	maxLetters = 1024
	// maxLedgers and maxDownloads bound the networks that have a ledger, and all that those hold.
	maxLedgers, maxDownloads = 10_000, 1_000_000
	expireEvery              = time.Minute
)

// relayRate is as much as a relay forwards for all its mates together.
var relayRate = serve.Rate{PerSecond: 100, Burst: 10 * time.Second}

// A mail is a packet that may hold a letter, and the way to answer it.
type mail struct {
	packet []byte
	from   netip.Addr
	reply  func([]byte)
}

// A clerk keeps each network's ledger for the proactive cache. It has a goroutine of its
// own, since to open a report takes as long as many announces.
type clerk struct {
	*Server
	inbox   chan mail
	secrets *letter.Secrets
	limiter *serve.Limiter
	rules   *cache.Config
	rng     *rand.Rand
	began   time.Time

	ledgers   map[string]*cache.Ledger
	downloads int
}

func newClerk(s *Server) *clerk {
	return &clerk{
		Server: s, inbox: make(chan mail, maxLetters), secrets: letter.NewSecrets(), limiter: serve.NewLimiter(time.Now()),
		rules: cache.Defaults(), rng: rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), began: time.Now(),
		ledgers: map[string]*cache.Ledger{},
	}
}

// hasRoom reports whether the one goroutine that fills the inbox can do so without waiting.
func (c *clerk) hasRoom() bool { return len(c.inbox) < cap(c.inbox) }

func (c *clerk) run(ctx context.Context) {
	expire := time.NewTicker(expireEvery)
	defer expire.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case m := <-c.inbox:
			if reply := c.answer(time.Now(), m.from, m.packet); reply != nil {
				m.reply(reply)
			}
		case <-expire.C:
			for network := range c.ledgers {
				c.use(network, func(l *cache.Ledger) { l.Expire(time.Since(c.began)) })
			}
		}
	}
}

// answer returns the packet to send back, if any.
func (c *clerk) answer(now time.Time, from netip.Addr, packet []byte) []byte {
	var m dht.Message
	if krpc.Parse(packet, &m) != nil || m.Method != dht.Mail {
		return nil
	}
	var out letter.Letter
	switch in, err := letter.Parse(m.Body); {
	case err != nil:
		return nil
	case in.Kind == letter.Hello:
		out = c.secrets.Card(now, from, &in)
	case in.Kind != letter.Deliver || !c.secrets.Issued(now, from, in.Cookie) || c.limiter.Take(now, from, 1, relayRate) > 0:
		return nil
	default:
		report, key, err := c.secrets.Open(&in.Report)
		if err != nil {
			return nil
		}
		// A relay serves only its mates, so the report is from its network.
		site, _, _ := c.cfg.Locator.PlaceOf(from, place.Place{Network: in.Network})
		out = letter.Letter{Kind: letter.Answer, ID: in.ID, Reply: key.Seal(c.file(now.Sub(c.began), site.Network, report))}
	}
	return krpc.Append(nil, &dht.Message{Method: dht.Mail, Transaction: dht.OpaqueOf([]byte{0}), Body: out.Encode()})
}

func (c *clerk) file(now time.Duration, network string, r cache.Report) (reply letter.Reply) {
	if network == "" || c.ledgers[network] == nil && len(c.ledgers) >= maxLedgers {
		return reply
	}
	var census cache.Census
	if c.allows(metainfo.Hash(r.Hash)) {
		census.Seeds, census.Leechers = c.cfg.Store.Hosts(index.Hash(r.Hash), network)
	}
	// As a ledger does, keep the second half for what announces bear out.
	if r.Intent != cache.Leave && (c.downloads >= maxDownloads || c.downloads >= maxDownloads/2 && census.Leechers == 0) {
		r.Intent = cache.Ask
	}
	c.use(network, func(l *cache.Ledger) {
		reply.Verdict = l.File(now, r, census)
		reply.Hints = l.Sample(now, c.rng, r.Hash, nil)
	})
	return reply
}

// use lets f change a network's ledger, which is kept only while it holds anything.
func (c *clerk) use(network string, f func(*cache.Ledger)) {
	l := c.ledgers[network]
	if l == nil {
		l = cache.NewLedger(c.rules)
	}
	before := l.Len()
	f(l)
	if c.ledgers[network], c.downloads = l, c.downloads+l.Len()-before; l.Len() == 0 {
		delete(c.ledgers, network)
	}
}
