package engine

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/disk"
	"hither/internal/locate"
	"hither/internal/origin"
	webseed "hither/internal/origin/http"
)

// maxWebSeedWarnings is how many different faults of one web seed are warned of.
const maxWebSeedWarnings = 3

// WebSeedStatus is the latest news of one web seed. No field holds a credential.
type WebSeedStatus struct {
	Server  string // It is scheme://host:port.
	Active  bool
	Dropped bool  // Its URL is of no use.
	Err     error // It says why the web seed last failed, unless it has answered well since.
}

// webSeeds runs the sessions with a torrent's web seeds, or with a blob's origin. Package origins decides when there is
// one, and the swarm decides what is asked in it.
type webSeeds struct {
	driver  *driver
	placer  *placer
	inbox   *inbox
	buffers *disk.Disk
	log     *slog.Logger

	layout   *content.Layout
	dropped  []WebSeedStatus
	seeds    []*webSeed        // Each is at the index that is its origins.ID.
	schedule *origins.Schedule // It is nil until a piece is missing.
	timer    *time.Timer
	links    map[protocol.Conn]*originLink // These are the sessions that the swarm knows of.
}

type webSeed struct {
	origin.Origin
	name     string
	peerID   protocol.ID // It stays the same over sessions, since the swarm's verdicts are kept under it.
	link     *originLink
	warnings []string
}

// An originLink is one session with a web seed.
type originLink struct {
	id        origins.ID
	conn      protocol.Conn
	session   *origin.Session
	server    netip.AddrPort // It is where the latest good answer came from.
	evidence  locate.Peer
	at        place.Location
	unflushed bool // It has requests that have not been flushed.
	ranOut    bool // The swarm closed it as it joined, since it offered no piece that we want.
}

// add takes an origin. The first call of wantMore must not have returned yet.
func (w *webSeeds) add(o origin.Origin, name string) {
	w.seeds = append(w.seeds, &webSeed{Origin: o, name: name, peerID: NewPeerID()})
}

// wantMore tells the schedule that pieces are missing: at the load, and when the selection grows.
// The first call sets up the web seeds and the schedule.
func (w *webSeeds) wantMore(urls []string, layout *content.Layout, cfg webseed.Config) {
	if w.schedule != nil {
		w.schedule.WantMore(w.driver.now)
		return
	}
	for _, url := range urls {
		o, err := webseed.New(url, layout, cfg)
		if err != nil {
			w.dropped = append(w.dropped, WebSeedStatus{Server: webseed.Name(url), Dropped: true, Err: err})
		} else {
			w.add(o, webseed.Name(url))
		}
	}
	describe := func(piece int) origins.BadPiece { return origin.DescribeBadPiece(layout, piece) }
	w.layout, w.links = layout, map[protocol.Conn]*originLink{}
	w.schedule = origins.New(w.driver.now, origins.Config{Origins: len(w.seeds), Pieces: layout.Pieces(), Describe: describe}, newRand())
}

// startIfDue carries out what the schedule wants now, and sets a timer that sends originsDue when
// it is next to be asked.
func (w *webSeeds) startIfDue(search origins.Search) {
	w.stopTimer()
	actions, next := w.schedule.Due(w.driver.now, search)
	for _, a := range actions {
		if a.Op == origins.Join {
			w.join(a.Origin, a.Offer)
		} else {
			w.driver.step(swarm.Received{Conn: w.seeds[a.Origin].link.conn, Message: protocol.Message{Kind: protocol.Bitfield, Pieces: a.Offer.Pieces}})
		}
	}
	if next != origins.Never {
		w.timer = time.AfterFunc(next-w.driver.now, func() { w.inbox.send(originsDue{}) })
	}
}

func (w *webSeeds) stopTimer() {
	if w.timer != nil {
		w.timer.Stop()
	}
}

func (w *webSeeds) join(id origins.ID, offer swarm.Origin) {
	seed := w.seeds[id]
	link := &originLink{id: id, conn: w.driver.newConn(), evidence: w.placer.originPeer(seed.Addr())}
	link.at = w.placer.locate(link.evidence)
	link.session = origin.Start(w.inbox.ctx, seed.Origin, w.layout, w.schedule.Mode(id), originReceiver{w.inbox, w.buffers, link})
	seed.link, w.links[link.conn] = link, link
	w.inbox.spawn(func() { w.inbox.send(originEnded{link, link.session.Wait()}) })
	w.driver.step(swarm.Connected{Conn: link.conn, ID: seed.peerID, At: link.at, Origin: &offer})
	link.ranOut = w.links[link.conn] == nil
}

// perform carries out a Send or a Close action for a web seed. Only requests and cancels mean anything to one.
func (w *webSeeds) perform(a *protocol.Action) {
	link := w.links[a.Conn]
	switch {
	case a.Op == protocol.Close:
		w.log.Debug("left a web seed", "server", w.seeds[link.id].name, "cause", a.Reason)
		delete(w.links, a.Conn)
		link.session.Stop()
	case a.Message.Kind == protocol.Request:
		link.session.Request(a.Message.Block)
		link.unflushed = true
	case a.Message.Kind == protocol.Cancel:
		link.session.Cancel(a.Message.Block)
	}
}

func (w *webSeeds) flush() {
	for _, link := range w.links {
		if link.unflushed {
			link.session.Flush(w.schedule.Mode(link.id).Requests)
			link.unflushed = false
		}
	}
}

// answered records a good answer, which shows where the web seed is, unless a proxy hides that.
func (w *webSeeds) answered(in originAnswered) {
	link := in.link
	w.schedule.Answered(link.id)
	moved := in.server != link.server
	link.server = in.server
	if moved && !in.proxied && w.links[link.conn] != nil {
		link.evidence = w.placer.originPeer(in.server.Addr())
		relocateLink(w.driver, w.placer, link.conn, link.evidence, &link.at)
	}
}

func (w *webSeeds) ended(in originEnded) {
	link, seed := in.link, w.seeds[in.link.id]
	if w.links[link.conn] != nil {
		delete(w.links, link.conn)
		w.driver.step(swarm.Disconnected{Conn: link.conn})
	}
	verdicts := w.driver.swarm.TakeVerdicts(seed.peerID)
	if len(verdicts.Bad) > 0 {
		seed.Avoid(link.server)
	}
	in.result.RanOut = link.ranOut
	out := w.schedule.Ended(w.driver.now, link.id, in.result, verdicts)
	if out.Err == nil {
		return
	}
	warning := fmt.Sprintf("web seed %s: %v", seed.name, out.Err)
	if !out.Lasting || len(seed.warnings) == maxWebSeedWarnings || slices.Contains(seed.warnings, warning) {
		w.log.Debug("a web seed failed", "server", seed.name, "cause", out.Err, "retry", out.RetryIn)
		return
	}
	seed.warnings = append(seed.warnings, warning)
	w.log.Warn(warning)
}

// relocateAll locates every web seed again, and returns the links for a Relocated event.
func (w *webSeeds) relocateAll() (links []swarm.Link) {
	for _, link := range w.links {
		link.at = w.placer.locate(link.evidence)
		links = append(links, swarm.Link{Conn: link.conn, At: link.at})
	}
	return links
}

// status returns a new list, with the web seeds whose URLs are of no use first.
func (w *webSeeds) status() []WebSeedStatus {
	if w.schedule == nil {
		return nil
	}
	list := slices.Clone(w.dropped)
	for id, seed := range w.seeds {
		news := w.schedule.Status(origins.ID(id))
		list = append(list, WebSeedStatus{Server: seed.name, Active: news.Active, Err: news.Err})
	}
	return list
}

// An originReceiver turns what a session fetches into inputs.
type originReceiver struct {
	inbox   *inbox
	buffers *disk.Disk
	link    *originLink
}

func (r originReceiver) Answered(a origin.Answer) {
	r.inbox.send(originAnswered{r.link, a.Server, a.Proxied})
}

func (r originReceiver) Block(ctx context.Context, b protocol.Block, payload []byte) {
	buffer, err := r.buffers.Take(ctx, payload)
	if err == nil && !r.inbox.send(originBlock{r.link, b, buffer}) {
		r.buffers.Free(buffer)
	}
}
