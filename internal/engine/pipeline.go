package engine

import (
	"context"
	"sync"
	"sync/atomic"

	"hither/internal/base/bitset"
	"hither/internal/content"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/engine/disk"
)

// Storage holds a torrent's content.
type Storage interface {
	disk.Storage
	// Have and Skip report, for each piece, whether it is there and whether it is unwanted.
	Have() []bool
	Skip() []bool
	// CloseIdle closes the files that are held open only for speed.
	CloseIdle() error
	Close() error
}

// A pipeline takes a torrent's blocks to the disk, and brings back the verdicts on its pieces.
type pipeline struct {
	disk  *disk.Disk
	inbox *inbox
	// used wakes an idle loop when the storage is first used after closeIdle, so that the loop
	// closes the files again.
	used chan struct{}

	// These are nil until the storage is loaded.
	content *content.Content
	storage *watchedStorage
	queue   *disk.Queue

	earlySelections []swarm.Selected // These came before the storage was loaded.
	// arriving is the payload of the Piece message that the swarm is being told of.
	arriving disk.Buffer
	sender   *connection // It has sent that message. It is nil for an origin.

	mu           sync.Mutex
	lateVerdicts []swarm.Checked // These came after the loop had stopped taking inputs.
}

func (p *pipeline) loaded() bool { return p.storage != nil }

// open checks what is on disk, off the loop. The loop then gets storageOpened.
func (p *pipeline) open(open func(context.Context) (Storage, error)) {
	p.inbox.spawn(func() {
		storage, err := open(p.inbox.ctx)
		if err != nil {
			p.inbox.stop(err)
		} else if !p.inbox.send(storageOpened{storage}) {
			storage.Close()
		}
	})
}

// load takes over an open storage, and returns what the swarm is to know of it.
func (p *pipeline) load(c *content.Content, storage Storage) swarm.Loaded {
	p.content, p.storage = c, &watchedStorage{Storage: storage, onUse: p.used}
	p.storage.used.Store(true) // It has been used to check the content.
	p.queue = p.disk.NewQueue(c, p.storage, p.sendVerdict, p.inbox.stop)

	skipped := setOf(storage.Skip())
	for _, change := range p.earlySelections {
		for _, piece := range change.Skip {
			if piece >= 0 && piece < c.Pieces() {
				skipped.Add(piece)
			}
		}
		for _, piece := range change.Want {
			if skipped.Has(piece) {
				skipped.Remove(piece)
			}
		}
	}
	p.earlySelections = nil
	return swarm.Loaded{Layout: c.SwarmLayout(), Have: setOf(storage.Have()), Skip: skipped}
}

func setOf(pieces []bool) bitset.Set {
	set := bitset.New(len(pieces))
	for piece, in := range pieces {
		if in {
			set.Add(piece)
		}
	}
	return set
}

// hold takes the payload of a message that the swarm is about to be told of. The caller then calls release.
func (p *pipeline) hold(payload disk.Buffer, sender *connection) {
	p.arriving, p.sender = payload, sender
}

// release frees the held payload, unless the swarm has asked to keep it.
func (p *pipeline) release() {
	p.disk.Free(p.arriving)
	p.hold(disk.Buffer{}, nil)
}

// perform carries out a Keep, Verify or Discard action.
func (p *pipeline) perform(a *protocol.Action) {
	switch a.Op {
	case protocol.Keep:
		p.queue.Keep(a.Message.Block, p.arriving)
		p.arriving = disk.Buffer{}
	case protocol.Verify:
		p.queue.Verify(a.Message.Piece, a.Sums)
	case protocol.Discard:
		p.queue.Discard(a.Message.Piece)
	}
}

func (p *pipeline) flush() {
	if p.loaded() {
		p.queue.Flush()
	}
}

// sendVerdict is called by the disk's workers.
func (p *pipeline) sendVerdict(verdict swarm.Checked) {
	if !p.inbox.send(pieceChecked{verdict}) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.lateVerdicts = append(p.lateVerdicts, verdict)
	}
}

// drain waits for the disk at a stop, and returns the verdicts that the loop has not had.
func (p *pipeline) drain() []swarm.Checked {
	if p.loaded() {
		p.queue.Close()
	}
	return p.lateVerdicts // No worker adds to them once the queue is closed.
}

// closeIdle closes the files if they have been used since the last call. The loop calls it while
// the torrent has no peer and no reader, since thousands of such torrents may be running.
func (p *pipeline) closeIdle() {
	if p.loaded() && p.storage.used.Swap(false) {
		if err := p.storage.CloseIdle(); err != nil {
			p.inbox.stop(err)
		}
	}
}

func (p *pipeline) close() error {
	if !p.loaded() {
		return nil
	}
	return p.storage.Close()
}

// A watchedStorage notes that it has been used, and so may hold files open. Cursors, sessions,
// the hash server and the disk all use it from goroutines of their own.
type watchedStorage struct {
	Storage
	used  atomic.Bool
	onUse chan<- struct{}
}

func (s *watchedStorage) ReadAt(p []byte, off int64) error {
	defer s.markUsed()
	return s.Storage.ReadAt(p, off)
}

func (s *watchedStorage) WriteAt(blocks [][]byte, off int64) error {
	defer s.markUsed()
	return s.Storage.WriteAt(blocks, off)
}

func (s *watchedStorage) Commit(piece int) error {
	defer s.markUsed()
	return s.Storage.Commit(piece)
}

// markUsed is called when a use ends, so that files which closeIdle missed during that use are
// closed by its next call.
func (s *watchedStorage) markUsed() {
	if !s.used.Swap(true) {
		select {
		case s.onUse <- struct{}{}:
		default:
		}
	}
}
