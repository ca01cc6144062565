package engine

import (
	crand "crypto/rand"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/discovery/announcer"
	"hither/internal/locate"
	"hither/internal/origin/webseed"
)

// This file joins web seeds to the swarm, each as a seed at the end of a pipe.

const (
	// maxOrigins is how many web seeds are used at once. The rest stand by.
	maxOrigins = 4

	// A web seed answers before we know of any mate. So it waits for a tracker's first
	// answer, up to trackerWait, which covers one retry. With no tracker it gives the
	// DHT and local discovery searchWait.
	trackerWait = 2 * time.Second
	searchWait  = time.Second
	lookEvery   = 25 * time.Millisecond

	// maxOriginWarnings is how many different faults of one web seed are warned of.
	maxOriginWarnings = 3
)

// unplaced stands for the address of a web seed that is taken to be far. It is the
// dummy address of RFC 7600, which is in nobody's network.
var unplaced = netip.AddrFrom4([4]byte{192, 0, 0, 8})

// WebSeedStatus is the latest news of one web seed. No field holds a credential.
type WebSeedStatus struct {
	Server  string // scheme://host:port
	Active  bool
	Dropped bool      // its URL is of no use
	Err     error     // why it last failed, unless it has delivered since
	RetryAt time.Time // zero unless it is resting
}

// webSeeds is a torrent's HTTP origins.
type webSeeds struct {
	origins []*origin
	status  []WebSeedStatus // never changed once published
	timer   *time.Timer     // nil if none was ever set
}

type origin struct {
	*webseed.Origin
	WebSeedStatus
	id       swarm.ID
	ranOut   bool // it rests only because it had nothing for us
	warnings []string
}

// useWebSeeds turns to the web seeds. It is called when the content's layout is known, and
// again when more pieces have become wanted. Those that had run out are then due at once.
func (t *Torrent) useWebSeeds() {
	if len(t.spec.WebSeeds) == 0 || t.swarm.Status(t.now).Complete {
		return
	}
	for _, o := range t.web.origins {
		if o.ranOut {
			o.RetryAt = time.Time{}
		}
	}
	cfg := webseed.Config{Local: t.node.addr.Addr(), UserAgent: Client, Control: t.node.cfg.Control, Blocked: t.node.cfg.Blocked}
	for _, raw := range t.spec.WebSeeds[len(t.web.origins):] {
		o := &origin{WebSeedStatus: WebSeedStatus{Server: webseed.Name(raw)}}
		o.Origin, o.Err = webseed.New(raw, t.info, cfg)
		o.Dropped = o.Err != nil
		copy(o.id[:], crand.Text())
		t.web.origins = append(t.web.origins, o)
	}
	t.reportOrigins()
	began := t.now
	t.originsAfter(0, func() { t.awaitMates(began) }) // by then the search for peers has begun
}

// originsAfter has the loop call f later, in place of any earlier such call.
func (t *Torrent) originsAfter(d time.Duration, f func()) {
	if t.web.timer != nil {
		t.web.timer.Stop()
	}
	t.web.timer = time.AfterFunc(d, func() { t.post(f) })
}

func (t *Torrent) awaitMates(since time.Duration) {
	var wait time.Duration
	switch {
	case !t.node.cfg.Policy.Imports || slices.ContainsFunc(t.announcers, hasAnswered):
	case len(t.announcers) > 0:
		wait = trackerWait
	case t.dht != nil || t.leaveDiscovery != nil:
		wait = searchWait
	}
	if t.now-since < wait {
		t.originsAfter(lookEvery, func() { t.awaitMates(since) })
	} else {
		t.joinOrigins()
	}
}

func hasAnswered(an *announcer.Announcer) bool {
	return slices.ContainsFunc(an.Status(), func(s announcer.Status) bool { return s.Answered })
}

// joinOrigins starts those that are due, and sets the timer for the next.
func (t *Torrent) joinOrigins() {
	if t.ctx.Err() != nil || t.swarm.Status(t.now).Complete {
		t.reportOrigins()
		return
	}
	free := maxOrigins
	var waiting []*origin
	for _, o := range t.web.origins {
		if o.Active {
			free--
		} else if !o.Dropped {
			waiting = append(waiting, o)
		}
	}
	slices.SortStableFunc(waiting, func(a, b *origin) int { return a.RetryAt.Compare(b.RetryAt) })
	for _, o := range waiting[:min(free, len(waiting))] {
		if rest := time.Until(o.RetryAt); rest > 0 {
			t.originsAfter(rest, t.joinOrigins)
			break
		}
		t.joinOrigin(o)
	}
	t.reportOrigins()
}

func (t *Torrent) joinOrigin(o *origin) {
	o.Active, o.RetryAt = true, time.Time{}
	ours, theirs := net.Pipe()
	t.lastConn++
	c := &conn{id: t.lastConn, sock: ours, webSeed: true, writer: newWriter(ours), peer: t.originAt(o.Addr())}
	c.at, c.hello.Client = t.locate(c.peer), o.Server
	t.conns[c.id] = c
	t.step(swarm.Connected{Conn: c.id, ID: o.id, At: c.at, Origin: new(o.Offer())})
	ranOut := c.closed

	t.helpers.Go(func() { t.write(c) })
	t.helpers.Go(func() {
		var result webseed.Result
		served := make(chan struct{})
		t.helpers.Go(func() {
			defer close(served)
			defer theirs.Close()
			result = o.Serve(t.ctx, theirs, func(addr netip.Addr) { t.post(func() { t.reachedOrigin(o, c, addr) }) })
		})
		t.read(c, ours)
		ours.Close()
		<-served
		t.post(func() { t.partedOrigin(o, result, ranOut) }) // after the last of its blocks
	})
}

// originAt returns what to locate a web seed by. To share a subnet with us, or
// loopback, is no sign that it is near: only a source that names its place counts.
func (t *Torrent) originAt(addr netip.Addr) locate.Peer {
	p := locate.Peer{Addr: addr}
	if !addr.IsValid() {
		return locate.Peer{Addr: unplaced}
	}
	if e := t.node.cfg.Locator.Explain(p, t.content); e.Source.Guessed() && e.Location.Tier == t.self.TierOf(t.self) {
		return locate.Peer{Addr: unplaced}
	}
	return p
}

func (t *Torrent) reachedOrigin(o *origin, c *conn, addr netip.Addr) {
	if c.closed {
		return
	}
	if addr.IsValid() {
		c.peer = t.originAt(addr)
		t.relocatePeer(c)
	}
	if o.Err != nil {
		o.Err = nil
		t.reportOrigins()
	}
}

// partedOrigin sets when a web seed is asked again. It ran out if its offer had nothing for us.
func (t *Torrent) partedOrigin(o *origin, result webseed.Result, ranOut bool) {
	out := o.Conclude(result, t.swarm.TakeVerdicts(o.id))
	if out.Lasting {
		t.warnOfOrigin(o, out.Err)
	} else if out.Err != nil {
		t.log.Debug("a web seed failed", "server", o.Server, "cause", out.Err, "retry", out.RetryIn)
	}
	if ranOut {
		out = o.RanOut()
	}
	o.Active, o.ranOut, o.Err, o.RetryAt = false, ranOut, out.Err, time.Now().Add(out.RetryIn)
	t.joinOrigins()
}

func (t *Torrent) warnOfOrigin(o *origin, fault error) {
	warning := fmt.Sprintf("web seed %s: %v", o.Server, fault)
	if len(o.warnings) == maxOriginWarnings || slices.Contains(o.warnings, warning) {
		t.log.Debug(warning)
		return
	}
	o.warnings = append(o.warnings, warning)
	t.log.Warn(warning)
}

func (t *Torrent) reportOrigins() {
	t.web.status = make([]WebSeedStatus, len(t.web.origins))
	for i, o := range t.web.origins {
		t.web.status[i] = o.WebSeedStatus
	}
}
