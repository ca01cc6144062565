package dht

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"hither/internal/core/keyword"
)

// maxFound bounds the providers that a task reports in one search, and the items that it reports.
const maxFound = 1000

// A Task identifies a search or a publication that the caller has begun. It is never zero.
type Task uint64

// Content is a torrent that we take part in.
type Content struct {
	Hash ID
	// Port is where we serve the torrent. It is 0 to look for providers without becoming one.
	Port uint16
	Seed bool
	// Allies are the networks to search after our own, the most preferred first.
	Allies []string
}

type taskState uint8

const (
	taskIdle      taskState = iota // Only the task's publications run.
	taskSearching                  // Its search runs, or waits for its turn.
	taskEnded
)

// A task is one call of Search, SearchWords, Provide or Publish.
type task struct {
	id      Task
	method  Method // It is GetPeers or GetNames.
	targets []ID   // A task that publishes an item has one for each word. Any other has just one.
	content Content
	item    Item   // It is what the task publishes, if it has a name.
	words   string // They are what the task searches for.
	repeats bool   // The task is repeated until it is cancelled.

	state        taskState
	jobs         int // It counts the scheduler's running jobs that belong to the task.
	publications []*publication
	lookups      []*lookup // They are under way.

	providers map[netip.AddrPort]bool // They have been reported since the last search or publication began.
	seeds     int                     // It is the most that any reply has counted.
	items     map[Item]int            // They have been reported, each with its number of publishers.

	// If the providers are of no use, the task may search again at retryAt. That is retryPause
	// after the last search, and retryPause is 0 until the task has had to.
	retryAt, retryPause time.Duration
}

func (t *task) providesTorrent() bool { return t.repeats && t.method == GetPeers }

func (t *task) publishesItem() bool { return t.item.Name != "" }

// globalRealm returns the DHT in which the task looks beyond our network and its allies.
func (t *task) globalRealm() Realm {
	if t.method == GetNames {
		return Everyone
	}
	return Mainline
}

// report puts in the outbox whatever a reply has that is new to the task.
func (t *task) report(out *Outbox, scope Scope, from netip.Addr, m *Message) {
	f := Finding{Task: t.id, Scope: scope}
	for _, p := range m.Providers {
		if p.Addr.Addr().IsUnspecified() && m.Hither { // The sender lists itself.
			p.Addr = netip.AddrPortFrom(from, p.Addr.Port())
		}
		if t.method == GetPeers && !t.providers[p.Addr] && len(t.providers) < maxFound && mayContact(p.Addr, from) {
			if t.providers == nil {
				t.providers = map[netip.AddrPort]bool{}
			}
			t.providers[p.Addr], f.Providers = true, append(f.Providers, p)
		}
	}
	t.seeds = max(t.seeds, m.Seeds)
	for _, item := range m.Items {
		key := Item{Hash: item.Hash, Name: item.Name, Size: item.Size}
		item.Publishers = min(max(item.Publishers, 1), maxPublishers)
		isNews := item.Publishers > t.items[key] && len(t.items) < maxFound
		if t.words != "" && isNews && item.Valid() && keyword.Split(item.Name).Match(keyword.Split(t.words)) {
			if t.items == nil {
				t.items = map[Item]int{}
			}
			t.items[key], f.Items = item.Publishers, append(f.Items, item)
		}
	}
	if len(f.Providers)+len(f.Items) > 0 {
		out.report(f)
	}
}

// A taskSet is the tasks that have not ended.
type taskSet struct {
	out       *Outbox
	byID      map[Task]*task
	byTorrent map[ID][]*task // It holds the tasks of Provide.
	lastID    Task
}

func newTaskSet(out *Outbox) taskSet {
	return taskSet{out: out, byID: map[Task]*task{}, byTorrent: map[ID][]*task{}}
}

func (s *taskSet) newID() Task {
	s.lastID++
	return s.lastID
}

func (s *taskSet) add(t *task) {
	t.id = s.newID()
	s.byID[t.id] = t
	if t.providesTorrent() {
		s.byTorrent[t.content.Hash] = append(s.byTorrent[t.content.Hash], t)
	}
}

func (s *taskSet) remove(t *task) {
	delete(s.byID, t.id)
	if !t.providesTorrent() {
		return
	}
	hash := t.content.Hash
	s.byTorrent[hash] = slices.DeleteFunc(s.byTorrent[hash], func(other *task) bool { return other == t })
	if len(s.byTorrent[hash]) == 0 {
		delete(s.byTorrent, hash)
	}
}

// sorted returns the tasks, oldest first.
func (s *taskSet) sorted() (tasks []*task) {
	for _, id := range slices.Sorted(maps.Keys(s.byID)) {
		tasks = append(tasks, s.byID[id])
	}
	return tasks
}

// served returns the torrent with that hash, if we serve it at some port.
func (s *taskSet) served(hash ID) (*Content, bool) {
	for _, t := range s.byTorrent[hash] {
		if t.content.Port != 0 {
			return &t.content, true
		}
	}
	return nil, false
}

// reportAnnounced reports a provider that has announced itself to us, if we are downloading its torrent.
func (s *taskSet) reportAnnounced(scope Scope, hash ID, p Provider) {
	for _, t := range s.byTorrent[hash] {
		if !t.content.Seed {
			t.report(s.out, scope, p.Addr.Addr(), &Message{Providers: []Provider{p}})
		}
	}
}
