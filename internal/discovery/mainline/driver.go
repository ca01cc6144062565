package mainline

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"hither/internal/base/serve"
	"hither/internal/base/serve/udp"
	"hither/internal/core/dht"
	"hither/internal/core/externalip"
	"hither/internal/transport"
	"hither/internal/wire/krpc"
)

// burst is how many seconds' worth of queries one host may send at once. It covers the publishing of a long name.
const burst = 10 * time.Second

// A driver gives a dht.Node its datagrams and the time, and sends what the node puts in its outbox.
type driver struct {
	ctx      context.Context // Nothing is sent once it has ended.
	cfg      Config
	port     *transport.UDPPort
	limiter  *serve.Limiter
	began    time.Time
	clusters *Clusters // It is nil for a node that stays out of them.

	mu       sync.Mutex // It guards the fields below, and the state of the clusters.
	node     *dht.Node
	out      dht.Outbox
	home     homeFinder
	tasks    map[dht.Task]func(dht.Finding)
	timer    *time.Timer
	timerAt  time.Duration
	packet   []byte      // This buffer is used again for each datagram that is sent.
	received dht.Message // So is this one for each that is read.
}

func newDriver(ctx context.Context, port *transport.UDPPort, cfg Config, id dht.ID, known []dht.Known) *driver {
	d := &driver{
		ctx: ctx, cfg: cfg, port: port, limiter: serve.NewLimiter(time.Now()), began: time.Now(),
		home: homeFinder{locator: cfg.Locator, listen: port.Addr().Addr()}, tasks: map[dht.Task]func(dht.Finding){}, timer: time.NewTimer(0),
	}
	d.node = dht.New(0, dht.Config{
		Policy: cfg.Policy, Home: d.home.current(), Locator: locator{cfg.Locator}, ID: id, Out: &d.out, Speaks: ipVersionsOf(port.Addr().Addr()),
	}, newRand())
	d.node.Restore(0, known)
	if cfg.Clusters != nil {
		d.clusters = newClusters(d)
	}
	return d
}

// speaks reports whether the port can send to that version of IP.
func (d *driver) speaks(addr netip.Addr) bool {
	return ipVersionsOf(d.port.Addr().Addr())[versionOf(addr)]
}

func (d *driver) status() dht.Status {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.node.Status()
}

func (d *driver) contacts() (dht.ID, []dht.Known) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.node.ID(), d.node.Known()
}

// do lets f call the node, and then sends what the node has to send.
func (d *driver) do(f func(now time.Duration)) {
	d.mu.Lock()
	defer d.mu.Unlock()
	now := time.Since(d.began)
	f(now)
	d.flush(now, nil)
}

// flush empties the outboxes, and sets the timer. A reply goes into the datagram of its query.
func (d *driver) flush(now time.Duration, query *udp.Datagram) {
	for i := range d.out.Packets {
		switch p := &d.out.Packets[i]; {
		case p.Kind != dht.Query:
			query.Reply = krpc.Append(query.Reply, &p.Message)
		case d.ctx.Err() == nil && !d.cfg.Dialer.Blocks(p.To.Addr()):
			d.packet = krpc.Append(d.packet[:0], &p.Message)
			d.port.Send(d.packet, p.To)
		}
	}
	for _, f := range d.out.Findings {
		if found := d.tasks[f.Task]; found != nil {
			found(f)
		}
	}
	d.out.Reset()
	wake := d.node.Wake()
	if d.clusters != nil {
		d.clusters.flush(query)
		wake = min(wake, d.clusters.node.Wake())
	}
	if wake != d.timerAt {
		d.timerAt = wake
		d.timer.Reset(wake - now)
	}
}

// run ticks the node when it is due, and tells it when this host's place changes.
func (d *driver) run(moved <-chan struct{}) {
	for {
		select {
		case <-d.ctx.Done():
			return
		case <-d.timer.C:
			d.do(func(now time.Duration) {
				d.timerAt = -1
				d.node.Tick(now)
				if d.clusters != nil {
					d.clusters.node.Tick(now)
				}
			})
		case <-moved:
			moved = d.cfg.Locator.Changed()
			d.do(func(now time.Duration) { d.node.Relocate(now, d.home.current()) })
		}
	}
}

// receive handles the datagrams of the DHT and of the clusters.
func (d *driver) receive(batch []udp.Datagram) {
	d.mu.Lock()
	defer d.mu.Unlock()
	clock := time.Now()
	now, m := clock.Sub(d.began), &d.received
	for i := range batch {
		datagram, from := &batch[i], batch[i].From.Addr()
		if d.cfg.Dialer.Blocks(from) || d.clusters != nil && d.clusters.receive(clock, datagram) {
			continue
		}
		if datagram.From.Port() == 0 || from.IsLinkLocalUnicast() || krpc.Parse(datagram.Packet, m) != nil {
			continue
		}
		if m.Kind == dht.Query && !d.withinRate(clock, from) {
			continue
		}
		expected := d.node.Receive(now, datagram.From, m)
		if expected && m.SeenAs.IsValid() && d.home.vote(externalip.Report{Addr: m.SeenAs.Addr(), Peer: from}) {
			d.node.Relocate(now, d.home.current())
		}
		d.flush(now, datagram)
	}
}

// withinRate counts a query, and reports whether it may be answered.
func (d *driver) withinRate(now time.Time, asker netip.Addr) bool {
	rate := serve.Rate{PerSecond: d.cfg.Rate, Burst: burst}
	if !isPublic(asker) {
		rate.PerSecond *= dht.PrivateRateFactor
	}
	return d.limiter.Take(now, asker, 1, rate) == 0
}
