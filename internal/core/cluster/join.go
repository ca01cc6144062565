package cluster

import (
	"slices"
	"time"
)

const (
	// The pause between two joins grows fourfold from the first of these to the second, since a
	// new peer is the likeliest to be in the wrong place.
	firstRejoinPause, longestRejoinPause = 2 * time.Second, 15 * time.Minute
	// staleAfter is how long a peer may be silent before a join checks that it is still there.
	staleAfter = 10 * time.Minute
)

// A joiner joins the clusters, and joins them again from time to time, as the paper's peers do.
type joiner struct {
	env     *env
	routing *routing
	rpc     *rpc
	onMoved func() // It is called when our path in the tree of distances has changed.
	onDone  func() // It is called at the end of each join.

	schedule schedule
	pause    time.Duration // It is the time between the last join and the next.
	running  bool
}

func (j *joiner) nextDue() time.Duration {
	if j.running {
		return never
	}
	return j.schedule.due
}

// join finds the nearest peer, and moves beside it if need be. It then fills both tables,
// which also makes us known to the peers that should know us.
func (j *joiner) join() {
	if !j.schedule.early || j.pause == 0 {
		j.pause = min(max(4*j.pause, firstRejoinPause), longestRejoinPause)
	}
	// The jitter keeps peers that started together from joining in step.
	j.schedule.begin(j.env.now, j.pause-time.Duration(j.env.rng.Int64N(int64(j.pause/4))))
	j.running = true
	j.pingStale()

	s := newSurvey(j.rpc, j.routing.tables[Distances].peers, func(found []peer) {
		j.choosePath(found)
		j.fillTable(Distances, func() { j.fillTable(Trends, j.finish) })
	})
	if faraway := j.routing.faraway; j.routing.isPlaced() && len(faraway) > 0 {
		s.readTable(faraway[j.env.rng.IntN(len(faraway))])
	} else {
		s.advance()
	}
}

func (j *joiner) finish() {
	j.running = false
	if j.routing.isPlaced() {
		j.routing.stage = established
	}
	j.onDone()
}

// pingStale pings each peer that has been silent for long, once even if it is in both tables.
func (j *joiner) pingStale() {
	tables := &j.routing.tables
	for tree := range tables {
		for _, p := range tables[tree].peers {
			if j.env.now-p.heard >= staleAfter && (Tree(tree) == Distances || tables[Distances].find(p.addr) < 0) {
				j.rpc.ping(p.addr, ignoreAnswer)
			}
		}
	}
}

// choosePath moves us in the tree of distances, if the peers that a survey found call for it.
func (j *joiner) choosePath(found []peer) {
	placement, distances := j.routing.placement(), &j.routing.tables[Distances]
	if anchor := placement.anchor(found); anchor != nil {
		j.moveBeside(anchor)
	} else if distances.count(distances.depth) == bottomSize { // We leave a full bottom cluster for another of the site.
		j.move(distances.self, j.env.siteLevels())
	}
	if len(found) > 0 {
		j.routing.stage = max(j.routing.stage, placed)
	}
}

// moveBeside takes as much of a peer's path as its distance calls for.
func (j *joiner) moveBeside(anchor *peer) {
	r, keep := j.routing, j.env.levels(anchor.Distance)
	switch {
	case keep < j.env.siteLevels(): // We found a new site. It counts as older than the last, so that our mates follow.
		r.founded -= min(r.founded, 1)
	case anchor.Mates < bottomJoinLimit-1: // We join the anchor's bottom cluster.
		r.founded, keep = anchor.Founded, j.env.Depth
	default: // We join its site, in a random bottom cluster.
		r.founded = anchor.Founded
	}
	j.move(anchor.Paths[Distances], keep)
}

// move takes the first keep levels of a path, and draws the rest at random. It pings the peers
// that now have us at the wrong level of their tables, so that they learn the new path.
func (j *joiner) move(beside Path, keep int) {
	t := &j.routing.tables[Distances]
	drawn := Path(j.env.rng.Uint32()).upTo(t.depth)
	path := beside.upTo(keep) | (drawn - drawn.upTo(keep))
	var affected []peer
	for i := range t.peers {
		if j.routing.isPlaced() && t.level(&t.peers[i]) >= t.levelOf(path) {
			affected = append(affected, t.peers[i])
		}
	}
	t.move(path)
	for _, p := range affected {
		j.rpc.ping(p.addr, ignoreAnswer)
	}
	j.onMoved()
}

// fillTable reads the tables of the peers whose paths are closest to ours in a tree. It asks
// every peer of the smallest cluster in which we are not alone, since each of those has a level
// of its table that only we can fill.
func (j *joiner) fillTable(tree Tree, done func()) {
	t := &j.routing.tables[tree]
	closest := shortlist{target: t.self, size: levelSize}
	w := &walk{rpc: j.rpc, request: Packet{Message: Message{Method: Table, Tree: tree}}, target: t.self, width: lookupWidth}
	w.wants = func(c Contact) bool {
		return closest.admits(c.Path) || t.levelOf(c.Path) >= t.levelOf(closest.contacts[0].Path)
	}
	var named []Contact
	w.onAnswer = func(a *answer) {
		closest.offer(t.contact(&a.peer))
		w.addNamed(a)
		for _, c := range a.reply.Contacts {
			if t.hasRoom(c.Path) && j.env.mayContact(c.Addr, a.addr.Addr()) {
				named = append(named, c)
			}
		}
	}
	w.addTable(t)
	w.run(bottomSize, func() { j.pingNamed(t, named, done) })
}

// pingNamed pings as many of the named peers as a table has room for. Their answers fill it.
func (j *joiner) pingNamed(t *table, named []Contact, done func()) {
	var pingsAt [MaxDepth + 1]int
	pinged, b := map[host]bool{}, newBatch(j.rpc, done)
	defer b.release()
	for _, c := range slices.Backward(named) { // The closest peers were asked last.
		level := t.levelOf(c.Path)
		if !pinged[hostOf(c.Addr)] && t.count(level)+pingsAt[level] < t.capacity(level) && t.find(c.Addr) < 0 {
			pinged[hostOf(c.Addr)] = true
			pingsAt[level]++
			b.ask(Packet{To: c.Addr}, ignoreAnswer)
		}
	}
}
