package engine

import (
	"fmt"
	"time"

	"hither/internal/content"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
)

// A loop is the goroutine that owns a torrent's state. It routes each input to the parts that it
// concerns, and each of the swarm's actions to the part that carries it out. This file has its
// turns, messages.go the routing of what peers send, and stages.go the steps from a link to a seed.
type loop struct {
	node    *Node
	torrent *Torrent
	inbox   *inbox
	spec    Spec

	driver   driver
	placer   placer
	privacy  privacy
	finder   finder
	dialer   peerDialer
	peers    peerSet
	greeter  greeter
	metadata metadataExchange
	layers   *layerFetch // It is nil unless piece layers are being fetched.
	hashes   hashServer
	vouches  *vouchExchange
	webSeeds webSeeds
	pipeline pipeline
	cursors  cursorSet

	received       [place.Tiers]int64
	allowanceSpent bool // The torrent is stopping because it has uploaded its allowance.
}

func newLoop(n *Node, t *Torrent, spec Spec) *loop {
	cfg, in := &n.cfg, t.inbox
	l := &loop{node: n, torrent: t, inbox: in, spec: spec}
	l.placer = newPlacer(cfg, spec.Info)
	swarmConfig := swarm.Config{Self: t.identity.peerID, Place: l.placer.self, Policy: cfg.Policy, Quota: spec.Allowance}
	if spec.blob != nil {
		swarmConfig.Blob = (*[20]byte)(&spec.blob.ID)
	}
	l.driver = newDriver(swarmConfig, &n.limits, l.perform)
	l.privacy = newPrivacy(spec.Info, t.identity.audience)
	l.finder = finder{
		cfg: cfg, spec: &l.spec, identity: &t.identity, status: &t.status, inbox: in,
		placer: &l.placer, privacy: &l.privacy, canDial: n.CanDial, trackers: newTrackerSet(in),
	}
	l.dialer = peerDialer{transport: cfg.Transport, fleet: cfg.Fleet, encryption: cfg.Encryption, sockets: n.sockets, identity: &t.identity, inbox: in}
	l.peers = peerSet{
		driver: &l.driver, placer: &l.placer, privacy: &l.privacy, inbox: in, log: cfg.Log,
		nodeCtx: n.ctx, sockets: n.sockets, buffers: n.disk, byID: map[protocol.Conn]*connection{}, backlog: minBacklog,
	}
	l.greeter = greeter{driver: &l.driver, placer: &l.placer, privacy: &l.privacy, policy: &cfg.Policy, canDial: n.CanDial, port: n.Addr().Port()}
	l.metadata = metadataExchange{hash: spec.Hash, peers: &l.peers, info: spec.Info}
	l.hashes = hashServer{inbox: in, has: l.driver.swarm.Has}
	l.webSeeds = webSeeds{driver: &l.driver, placer: &l.placer, inbox: in, buffers: n.disk, log: cfg.Log}
	l.pipeline = pipeline{disk: n.disk, inbox: in, used: make(chan struct{}, 1)}
	t.status.publish(Status{Info: spec.Info})
	return l
}

// run takes turns until the torrent stops. A turn handles a tick or a batch of inputs, and then
// flushes what they have produced.
func (l *loop) run() {
	defer l.shutDown()
	l.start()
	tick := time.NewTimer(0)
	defer tick.Stop()
	for idle := false; ; l.flush() {
		select {
		case <-l.inbox.ctx.Done():
			return
		case <-tick.C:
			l.driver.readClock()
			l.tick()
			var after time.Duration
			after, idle = l.driver.nextTick()
			tick.Reset(after)
			continue
		case <-l.placer.changed:
			l.driver.readClock()
			l.relocate()
			continue
		case first := <-l.inbox.inputs:
			l.driver.readClock()
			l.handle(first)
			l.inbox.handleWaiting(l.handle)
		case <-l.pipeline.used:
		}
		if idle {
			idle = false
			tick.Reset(0)
		}
	}
}

func (l *loop) tick() {
	now := l.driver.now
	l.driver.step(swarm.Tick{})
	l.peers.dropBlocked(l.node.cfg.Dialer)
	l.metadata.askIfDue(now)
	l.fetchLayers()
	l.finder.askDefaultTrackersIfDue(now)
	for c := range l.peers.all() {
		l.greeter.exchangeIfDue(c)
	}
	l.peers.measure()
	l.publish()
	if len(l.peers.byID)+len(l.webSeeds.links)+len(l.cursors.readers) == 0 {
		l.pipeline.closeIdle()
	}
}

func (l *loop) handle(i input) {
	switch in := i.(type) {
	case swarmEvent:
		l.driver.step(in.Event)
	case selectRequest:
		l.reselect(in.change)
		in.done <- struct{}{}
	case preferRequest:
		l.cursors.high, l.cursors.low = in.high, in.low
		l.sendPreferences()
	case readRequest:
		l.cursors.move(in)
		l.serveCursors()
	case cursorClosed:
		l.cursors.remove(in.cursor)
		l.sendPreferences()
	case detailRequest:
		in.reply <- l.detail()
	case contactsRequest:
		in.reply <- Contacts{l.torrent.identity.hashes.Load().all, l.peers.contacts(), l.driver.swarm.Candidates()}

	case arrival:
		l.admit(in)
	case dialFailed:
		l.node.cfg.Log.Debug("dial failed", "peer", in.addr, "cause", in.err)
		l.finder.lastErr = in.err
		l.driver.step(swarm.DialFailed{Addr: in.addr})
	case messagesRead:
		l.receive(in.conn, in.batch)
	case connectionEnded:
		l.peers.lose(in.conn, in.cause)
	case hashReplyDue:
		l.hashes.sendDue(in)

	case peersFound:
		l.driver.step(swarm.Found{Candidates: l.finder.candidates(in)})
	case providersFound:
		l.driver.step(swarm.Found{Candidates: l.finder.providers(in.Finding)})
	case membersFound:
		l.driver.step(swarm.Found{Candidates: l.finder.memberCandidates(in)})
		l.requestWebSeeds()
	case resolveFailed:
		l.finder.lastErr = in.err
	case trackerSwitched:
		l.driver.step(swarm.Forget{})
		l.finder.resolveNamedPeers()
	case publicTrackersLeft:
		l.finder.restartPrivate()

	case storageOpened:
		l.load(content.FromTorrent(l.metadata.info), in.Storage)
	case pieceChecked:
		l.checked(in.Checked)

	case originsDue:
		l.startWebSeeds()
	case originAnswered:
		l.webSeeds.answered(in)
	case originBlock:
		l.received[in.link.at.Tier] += int64(in.block.Length)
		l.pipeline.hold(in.payload, nil)
		l.driver.step(swarm.Received{Conn: in.link.conn, Message: protocol.Message{Kind: protocol.Piece, Block: in.block}})
		l.pipeline.release()
	case originEnded:
		l.webSeeds.ended(in)
		l.startWebSeeds()
	default:
		panic(fmt.Sprintf("the loop has no case for the input %T", i))
	}
}

// perform carries out one of the swarm's actions.
func (l *loop) perform(a *protocol.Action) {
	switch a.Op {
	case protocol.Send, protocol.Close:
		switch c := l.peers.byID[a.Conn]; {
		case c == nil:
			l.webSeeds.perform(a)
		case a.Op == protocol.Close:
			l.peers.drop(c, a.Reason)
		default:
			l.send(c, a.Message)
		}
	case protocol.Keep, protocol.Verify, protocol.Discard:
		l.vouches.perform(a, l.pipeline.sender)
		l.pipeline.perform(a)
	case protocol.Dial:
		l.dialer.start(a.Addr)
	case protocol.FindPeers:
		l.finder.askForMore()
	case protocol.Complete:
		l.announceProgress()
		if !l.spec.Seed {
			l.inbox.stop(nil)
		}
	case protocol.Incomplete:
		l.announceProgress()
		l.reportDemand()
	case protocol.QuotaReached:
		l.allowanceSpent = true
		l.inbox.stop(nil)
	}
}

func (l *loop) flush() {
	l.peers.flush()
	l.webSeeds.flush()
	l.pipeline.flush()
}

// relocate asks again where everyone is, this host included.
func (l *loop) relocate() {
	moved := l.placer.refresh()
	for c := range l.peers.all() {
		if moved && c.greeting.sent {
			l.greeter.sendGreeting(c)
		}
	}
	l.finder.trackers.setHints(l.placer.hints())
	e := swarm.Relocated{Self: l.placer.self, Links: append(l.peers.relocateAll(), l.webSeeds.relocateAll()...)}
	for _, addr := range l.driver.swarm.Candidates() {
		e.Candidates = append(e.Candidates, l.placer.candidate(addr))
	}
	l.driver.step(e)
}

// publish shows the present state to other goroutines, and returns it.
func (l *loop) publish() Status {
	status := Status{
		Status: l.driver.swarm.Status(l.driver.now), Info: l.metadata.info, Wanted: l.driver.swarm.Wanted(),
		Received: l.received, DialErr: l.finder.lastErr, announcers: l.finder.trackers.shown, dht: l.finder.dht.service,
		WebSeeds: l.webSeeds.status(), HasWebSeeds: len(l.spec.WebSeeds) > 0, MembersOnly: l.torrent.identity.audience != anyPeer,
	}
	if changed := l.torrent.status.publish(status); changed && l.spec.Changed != nil {
		l.spec.Changed()
	}
	return status
}

func (l *loop) detail() Detail {
	d := Detail{Pieces: l.driver.swarm.Pieces()}
	for _, p := range l.driver.swarm.Peers(l.driver.now) {
		if c := l.peers.byID[p.Conn]; c != nil {
			d.Peers = append(d.Peers, Peer{PeerStatus: p, Addr: c.addr, Client: c.hello.Client, Encrypted: c.encrypted})
		} else if link := l.webSeeds.links[p.Conn]; link != nil {
			d.Peers = append(d.Peers, Peer{PeerStatus: p, Client: l.webSeeds.seeds[link.id].name, WebSeed: true})
		}
	}
	return d
}

// shutDown handles the last inputs, waits for the disk, ends the connections and the search for
// peers, and closes the storage once no task can use it.
func (l *loop) shutDown() {
	l.inbox.handleLast(l.handle)
	l.flush()
	for _, verdict := range l.pipeline.drain() {
		l.checked(verdict)
	}
	l.peers.closeAll(l.allowanceSpent)
	l.webSeeds.stopTimer()
	l.finder.leavePublicSources()
	l.finder.members.end()
	l.publish()
	l.finder.trackers.end() // This comes after the last status, so that trackers hear the final counts.
	l.inbox.tasks.Wait()
	if err := l.pipeline.close(); err != nil {
		l.node.cfg.Log.Warn("cannot close the files", "cause", err)
	}
}
