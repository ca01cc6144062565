package cache

import (
	"math/rand/v2"
	"time"
)

// A Ticket is a random number that tells one download of a content from the others. The peer
// that downloads chooses it, and it does not identify that peer.
type Ticket uint64

// An Intent says what a report asks of the index.
type Intent uint8

const (
	// Ask changes nothing. The sender only wants the hints of the reply.
	Ask Intent = iota
	// Progress gives a download's level. The level Whole ends the download.
	Progress
	// Claim asks for permission to fetch a content into a cache.
	Claim
	// Leave ends a download or a claim.
	Leave
)

// A Report is what a peer tells an index. Nothing in it says who the peer is.
type Report struct {
	Intent Intent
	Hash   Hash
	Ticket Ticket
	Level  Level
	// Automatic is set for a cache's download, and not for one that a user asked for.
	Automatic bool
}

// A Census counts the hosts of a network that have announced a content to the index in the
// ordinary way. Unlike reports, announces come from the hosts' own addresses.
type Census struct{ Seeds, Leechers int }

// extraReports is how many reports a content may have beyond twice its leechers. A ledger needs
// that margin because a report can arrive before its sender's announce, and can outlive it.
const extraReports = 8

// A Ledger is what an index knows about one network's downloads. It handles a report in
// constant time.
type Ledger struct {
	cfg       *Config
	contents  map[Hash]*content
	downloads map[downloadKey]*download
	critical  []*content // These are the contents whose criticality is at least the floor.

	// reported and claimed are the heads of two circular lists. Each list is in the order in
	// which its downloads time out.
	reported, claimed download
}

type downloadKey struct {
	hash   Hash
	ticket Ticket
}

type content struct {
	Hint
	census           Census // This came with the latest report.
	users, automatic levelCounts
	position         int // This is the content's index in Ledger.critical plus 1, or 0 if it is not there.
}

// levelCounts has the number of unfinished downloads at each level.
type levelCounts [Whole]int32

func (l *levelCounts) sum() int { return int(l[Begun] + l[Quarter] + l[Half] + l[ThreeQuarters]) }

type download struct {
	prev, next *download
	content    *content
	ticket     Ticket
	until      time.Duration
	level      Level
	automatic  bool
}

// NewLedger returns an empty ledger.
func NewLedger(cfg *Config) *Ledger {
	l := &Ledger{cfg: cfg, contents: map[Hash]*content{}, downloads: map[downloadKey]*download{}}
	for _, head := range [...]*download{&l.reported, &l.claimed} {
		head.prev, head.next = head, head
	}
	return l
}

// Len returns how many downloads the ledger holds.
func (l *Ledger) Len() int { return len(l.downloads) }

// Record enters a report in the ledger and returns the answer. The census is that of the
// report's content.
func (l *Ledger) Record(now time.Duration, r Report, census Census) (v Verdict) {
	l.Expire(now)
	c, old := l.contents[r.Hash], l.downloads[downloadKey{r.Hash, r.Ticket}]
	if c == nil {
		c = &content{Hint: Hint{Hash: r.Hash}}
	}
	c.census = census
	if old != nil && r.Intent != Ask {
		l.remove(old)
	}
	switch r.Intent {
	case Progress:
		renewed := old != nil && old.automatic == r.Automatic
		v.Accepted = r.Level < Whole && (renewed || l.hasRoom(c, r.Automatic))
		if v.Accepted {
			l.add(&l.reported, &download{content: c, ticket: r.Ticket, until: now + l.cfg.Timeout, level: r.Level, automatic: r.Automatic})
		}
	case Claim:
		v.Criticality = c.criticality(l.cfg)
		v.Accepted = l.isCritical(v.Criticality) && c.automatic.sum() < l.cfg.MaxFetchers && l.hasRoom(c, true)
		if v.Accepted {
			l.add(&l.claimed, &download{content: c, ticket: r.Ticket, until: now + l.cfg.ClaimTimeout, automatic: true})
		}
	case Ask, Leave:
	}
	l.recompute(c)
	if r.Intent != Claim {
		v.Criticality = c.Criticality
	}
	return v
}

func (l *Ledger) isCritical(c Criticality) bool { return c > 0 && c >= l.cfg.Floor }

// hasRoom reports whether the ledger takes one more download of a content. Once it is half
// full, it takes only reports that the census confirms, so made-up ones cannot crowd those out.
func (l *Ledger) hasRoom(c *content, automatic bool) bool {
	held := c.counts(automatic).sum()
	if len(l.downloads) < l.cfg.Downloads/2 {
		return held < 2*c.census.Leechers+extraReports
	}
	return held < c.census.Leechers && len(l.downloads) < l.cfg.Downloads
}

func (c *content) counts(automatic bool) *levelCounts {
	if automatic {
		return &c.automatic
	}
	return &c.users
}

// add appends a download to the list that starts at head.
func (l *Ledger) add(head, d *download) {
	d.prev, d.next = head.prev, head
	d.prev.next, head.prev = d, d
	d.content.counts(d.automatic)[d.level]++
	l.contents[d.content.Hash] = d.content
	l.downloads[downloadKey{d.content.Hash, d.ticket}] = d
}

func (l *Ledger) remove(d *download) {
	d.prev.next, d.next.prev = d.next, d.prev
	d.content.counts(d.automatic)[d.level]--
	delete(l.downloads, downloadKey{d.content.Hash, d.ticket})
}

// tally counts at most one report for each leecher of the census. It counts users' downloads
// before automatic ones, and low levels before high ones, so that made-up reports cannot hide
// a shortage. The whole copies are the seeds of the census. A seed sends no report, so those of
// other BitTorrent clients count too.
func (c *content) tally() (t Tally) {
	left := c.census.Leechers
	for _, counts := range [...]*levelCounts{&c.users, &c.automatic} {
		for level, reported := range counts {
			n := min(int(reported), left)
			t.Providers[level] += n
			left -= n
		}
	}
	t.Demand = min(c.users.sum(), c.census.Leechers)
	t.Providers[Whole] = c.census.Seeds
	return t
}

func (c *content) criticality(cfg *Config) Criticality {
	t := c.tally()
	return t.Criticality(cfg.Threshold)
}

// recompute must follow every change to a content. It updates the content's criticality and the
// list of critical contents, and forgets a content that has no download left.
func (l *Ledger) recompute(c *content) {
	c.Criticality = c.criticality(l.cfg)
	switch critical := l.isCritical(c.Criticality); {
	case critical && c.position == 0:
		l.critical = append(l.critical, c)
		c.position = len(l.critical)
	case !critical && c.position != 0:
		last := len(l.critical) - 1
		l.swap(c.position-1, last)
		l.critical[last], l.critical, c.position = nil, l.critical[:last], 0
	}
	if c.users.sum()+c.automatic.sum() == 0 {
		delete(l.contents, c.Hash)
	}
}

func (l *Ledger) swap(i, j int) {
	s := l.critical
	s[i], s[j] = s[j], s[i]
	s[i].position, s[j].position = i+1, j+1
}

// Expire forgets the downloads that have timed out. The other methods that take the time call it.
func (l *Ledger) Expire(now time.Duration) {
	for _, head := range [...]*download{&l.reported, &l.claimed} {
		for d := head.next; d != head && d.until <= now; d = head.next {
			l.remove(d)
			l.recompute(d.content)
		}
	}
}

// Sample appends to dst the hints for a reply. They are a random choice of the critical
// contents, without the one that the report was about.
func (l *Ledger) Sample(now time.Duration, rng *rand.Rand, asked Hash, dst []Hint) []Hint {
	l.Expire(now)
	for i, end := 0, len(dst)+l.cfg.Sample; i < len(l.critical) && len(dst) < end; i++ {
		l.swap(i, i+rng.IntN(len(l.critical)-i))
		if l.critical[i].Hash != asked {
			dst = append(dst, l.critical[i].Hint)
		}
	}
	return dst
}
