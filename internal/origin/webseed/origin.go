// Package webseed fetches a torrent's content from a web server (BEP 19). The
// server poses as a seed: blocks are asked for and sent as on the peer wire, and
// the swarm decides which.
package webseed

import (
	"math/rand/v2"
	"net/netip"
	"net/url"
	"sync"
	"syscall"
	"time"

	"hither/internal/origin/webseed/origins"
	"hither/internal/core/swarm"
	"hither/internal/transport/egress"
	"hither/internal/transport/failover"
	"hither/internal/wire/metainfo"
)

const (
	// maxConns hides the round trip between one request and the next.
	maxConns = 4
	// A server that is busy gets half as many connections, and requests twice as
	// long up to maxRun. Each regainAfter answers win one connection back.
	maxRun      = 4 << 20
	regainAfter = 64

	// maxModeChanges bounds how often a server that ignores ranges only at times is
	// believed to obey them again. Each change costs the answers that are under way.
	maxModeChanges = 6
	// maxMemos bounds the redirects that are remembered.
	maxMemos = 1024
)

// Config is how origins are reached.
type Config struct {
	Local     netip.Addr // to dial from, unless it is unspecified
	UserAgent string
	// Control is that of a net.Dialer, and Blocked names addresses not to call. Both may be nil.
	Control func(network, address string, c syscall.RawConn) error
	Blocked func(netip.Addr) bool
}

// An Origin is one URL of a torrent, and what has been learnt of its server. It
// holds no connection or goroutine outside Serve. Calls must not overlap.
type Origin struct {
	cfg    Config
	info   *metainfo.Info
	base   *url.URL
	dialer *failover.Dialer
	guard  *egress.Guard

	health      *origins.Health
	lastFault   error
	inOrder     bool // it ignores ranges
	modeChanges int  // of inOrder
	run         int

	mu        sync.Mutex // for the requests of one Serve
	conns     int
	answers   int
	redirects map[int]*url.URL // by file
}

// New checks a URL. Its error does not repeat it.
func New(raw string, info *metainfo.Info, cfg Config) (*Origin, error) {
	base, err := parse(raw)
	if err != nil {
		return nil, err
	}
	guard := &egress.Guard{Blocked: cfg.Blocked, Next: cfg.Control}
	return &Origin{
		cfg: cfg, info: info, base: base, conns: maxConns, run: swarm.MinRun,
		dialer: &failover.Dialer{Local: cfg.Local, Timeout: dialTimeout, Control: guard.Control}, guard: guard,
		health: origins.New(info.Pieces(), rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64()))),
	}, nil
}

// Addr returns the server's address if the URL spells it out.
func (o *Origin) Addr() netip.Addr {
	addr, _ := netip.ParseAddr(o.base.Hostname())
	return addr.Unmap()
}

// Offer returns what the swarm is to know for the next Serve.
func (o *Origin) Offer() swarm.Origin {
	return swarm.Origin{Pieces: o.health.Offer(time.Now()), Run: o.run, InOrder: o.inOrder}
}

// width returns how many requests may be under way.
func (o *Origin) width() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.inOrder {
		return 1
	}
	return o.conns
}

// answered notes a good answer.
func (o *Origin) answered() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.answers++
	if o.answers%regainAfter == 0 {
		o.conns = min(o.conns+1, maxConns)
	}
}

func remember[K comparable, V any](memos map[K]V, key K, value V) map[K]V {
	if memos == nil || len(memos) >= maxMemos {
		memos = map[K]V{}
	}
	memos[key] = value
	return memos
}
