package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"hither/internal/content"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A Download is one run of a torrent.
type Download struct {
	client  *Client
	opt     Options
	torrent *engine.Torrent
	chosen  metainfo.FileRanges // These are the files that a link selects (BEP 53).
	started chan struct{}       // It is closed once torrent is set.
	opened  chan struct{}       // It is closed once selection and files are set.

	selection Selection // It is the selection at the start.
	files     *store.Files

	choosing   sync.Mutex     // It guards the next three fields.
	info       *metainfo.Info // It is nil until the priorities are known, and does not change once the files are open.
	priorities Priorities
	ranking    ranking

	indexing sync.Once
	byPath   map[string]int

	checked, toCheck atomic.Int64

	recorder recorder
}

// Start begins a download. The name is what errors call its source.
func (c *Client) Start(name string, src Source, opt Options) (*Download, error) {
	name = Redact(name)
	if err := CheckSources(slices.Concat(opt.Trackers, opt.DefaultTrackers), opt.Peers); err != nil {
		return nil, err
	}
	spec := opt.spec(src)
	if src.Torrent == nil {
		name = c.host.state.InfoPath(spec.Hash) // A link lists no files, so errors name the saved metadata.
	}
	if spec.Info == nil {
		spec.Info = c.host.state.Info(spec.Hash)
	}
	d := &Download{client: c, opt: opt, chosen: src.Magnet.Files, recorder: recorder{keeper: opt.Keeper}, started: make(chan struct{}), opened: make(chan struct{})}
	d.opt.Priorities = nil // The caller may go on changing its own.
	d.priorities = slices.Clone(opt.Priorities)
	known := spec.Info != nil
	spec.Open = func(ctx context.Context, info *metainfo.Info) (engine.Storage, error) {
		if !known && opt.Keeper == nil {
			if err := c.host.state.SaveInfo(info); err != nil {
				c.host.cfg.Log.Warn(fmt.Sprintf("the link will need its peers again to resume: %v", err))
				name = "on its torrent file"
			}
		}
		return d.open(ctx, name, info)
	}
	var err error
	if d.torrent, err = c.node.Add(spec); err != nil {
		return nil, err
	}
	close(d.started)
	return d, nil
}

// choose fixes the priorities, once the metadata is known.
func (d *Download) choose(info *metainfo.Info) (err error) {
	<-d.started
	d.choosing.Lock()
	defer d.choosing.Unlock()
	if len(d.opt.Only) > 0 || d.priorities == nil {
		if d.priorities, err = OnlyOfLink(info, d.opt.Only, d.chosen); err != nil {
			return err
		}
	}
	d.info, d.selection, d.ranking = info, d.priorities.Selection(info), newRanking(info, d.priorities)
	d.torrent.Prefer(d.ranking.sets())
	return nil
}

// open checks the files on disk and returns them as the storage. It is the engine's Spec.Open.
func (d *Download) open(ctx context.Context, name string, info *metainfo.Info) (_ engine.Storage, err error) {
	opt := store.Options{
		MoveAside: d.opt.MoveAside,
		Notify:    func(message string) { d.client.host.cfg.Log.Warn(message) },
		Checking: func(done, total int64) {
			d.checked.Store(done)
			d.toCheck.Store(total)
		},
	}
	unmatched := d.choose(info)
	if d.opt.Keeper != nil {
		done, err := d.opt.Keeper.Opening(ctx, info, &opt)
		if err != nil {
			return nil, err
		}
		defer done()
	}
	if unmatched != nil {
		return nil, fmt.Errorf("%w; to list the files, run hither inspect %s", unmatched, name)
	}
	opt.Skip, d.recorder.last = d.selection.Skip, opt.Record
	if d.files, err = store.Open(ctx, cmp.Or(d.opt.Dir, "."), content.FromTorrent(info), opt); err != nil {
		return nil, err
	}
	// The old record may vouch for what is gone, so nothing is written until the new one is kept.
	// A seed writes nothing, and goes on when the disk that has the record is full.
	if err := d.recorder.record(d.files, false); err != nil && !d.files.Complete() {
		return nil, errors.Join(err, d.files.Close())
	}
	close(d.opened)
	return recordedStorage{d.files, &d.recorder}, nil
}

// Checkpoint flushes what has been fetched, and gives the Keeper its record.
func (d *Download) Checkpoint() error {
	if !d.isOpen() {
		return nil
	}
	return d.recorder.record(d.files, false)
}

func (d *Download) isOpen() bool {
	select {
	case <-d.opened:
		return true
	default:
		return false
	}
}

// Torrent returns the running torrent.
func (d *Download) Torrent() *engine.Torrent { return d.torrent }

// Files returns the content on disk, or nil until it has been checked.
func (d *Download) Files() *store.Files {
	if !d.isOpen() {
		return nil
	}
	return d.files
}

// Checking returns how far the check of existing files has come, in bytes.
func (d *Download) Checking() (done, total int64) { return d.checked.Load(), d.toCheck.Load() }

// Selection returns the files that were selected at the start, or nothing until they have been checked.
func (d *Download) Selection() Selection {
	if !d.isOpen() {
		return Selection{}
	}
	return d.selection
}

// Info waits until the metadata is known and the files are checked.
func (d *Download) Info(ctx context.Context) (*metainfo.Info, error) {
	if err := d.await(ctx, d.opened); err != nil {
		return nil, err
	}
	return d.info, nil
}

// Wait waits until every selected file stands whole under its final name.
func (d *Download) Wait(ctx context.Context) error { return d.await(ctx, d.torrent.Complete()) }

func (d *Download) await(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
	case <-d.torrent.Done():
	case <-ctx.Done():
	}
	select { // The event counts even if the torrent or ctx has ended too.
	case <-event:
		return nil
	default:
		return cmp.Or(d.torrent.Err(), ctx.Err(), engine.ErrStopped)
	}
}
