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

// Options say how to fetch a torrent.
type Options struct {
	Dir        string
	Only       []string // patterns; they outrank Priorities, which outrank the choice of a link
	Priorities Priorities
	// Trackers and Peers are the user's choice, and are used beside those of the source.
	Trackers, Peers []string
	// DefaultTrackers are those of the configuration, which no private torrent goes to.
	DefaultTrackers []string
	// More is what other sources of the same torrent have named.
	More            Sources
	Seed, MoveAside bool
	Publish         bool // once it is whole, with these Tags
	Tags            []string

	// These are as in engine.Spec.
	Automatic bool
	Allowance int64
	Changed   func()

	// Keeper, if set, remembers the download between runs.
	Keeper Keeper
}

// Sources are trackers, web seeds and peers that a torrent file or a link names.
type Sources struct {
	Trackers []string `json:"trackers,omitempty"`
	WebSeeds []string `json:"web_seeds,omitempty"`
	Peers    []string `json:"peers,omitempty"`
}

// A Keeper stores what a download has learnt and fetched.
type Keeper interface {
	// Opening is called once the metadata is known, before the files are touched. It sets the
	// Record, the Repair and the Rivals of opt. It may wait for a turn at the disk, which ends
	// with done. Its error stops the download.
	Opening(ctx context.Context, info *metainfo.Info, opt *store.Options) (done func(), err error)
	// Keep is given a record after the check, at each Checkpoint and at the end, one at a time.
	Keep(*store.Record) error
}

// A Download is one run of a torrent.
type Download struct {
	client  *Client
	opt     Options
	torrent *engine.Torrent
	chosen  metainfo.FileRanges // by the link
	started chan struct{}       // closed once torrent is set
	opened  chan struct{}       // closed once the two below are set

	selection Selection // as it was at the start
	files     *store.Files

	choosing   sync.Mutex     // guards the next three
	info       *metainfo.Info // nil until the priorities are known; constant once it is open
	priorities Priorities
	ranking    ranking

	indexing sync.Once
	byPath   map[string]int

	checked, toCheck atomic.Int64

	keeping sync.Mutex // held while a record is made and kept
	closed  bool
	record  *store.Record // the last that was kept
}

// eachAlone gives each of some trackers that have no order a list to itself.
func eachAlone(trackers []string) (lists []engine.Tiers) {
	for _, tracker := range trackers {
		lists = append(lists, engine.Tiers{{tracker}})
	}
	return lists
}

// Unknown returns, once each, those of some URLs or addresses that none of the other lists has.
func Unknown(list []string, known ...[]string) (rest []string) {
	seen := map[string]bool{}
	for _, item := range slices.Concat(known...) {
		seen[item] = true
	}
	for _, item := range list {
		if !seen[item] {
			rest, seen[item] = append(rest, item), true
		}
	}
	return rest
}

// Start begins a download. The name is what errors call its source.
func (c *Client) Start(name string, src Source, opt Options) (*Download, error) {
	name = Redact(name)
	link := src.Magnet
	spec := engine.Spec{Hash: link.ID(), HashV2: link.HashV2, Peers: opt.Peers, LinkPeers: slices.Concat(link.Peers, opt.More.Peers), Seed: opt.Seed}
	spec.Publish, spec.Tags, spec.WebSeeds = opt.Publish, opt.Tags, slices.Concat(link.WebSeeds, opt.More.WebSeeds)
	spec.Automatic, spec.Allowance, spec.Changed = opt.Automatic, opt.Allowance, opt.Changed
	if err := CheckSources(slices.Concat(opt.Trackers, opt.DefaultTrackers), opt.Peers); err != nil {
		return nil, err
	}
	spec.NamedTrackers = eachAlone(opt.Trackers)
	spec.DefaultTrackers = eachAlone(Unknown(opt.DefaultTrackers, opt.Trackers, link.Trackers, opt.More.Trackers))
	spec.Trackers = eachAlone(opt.More.Trackers) // These come first, since a private torrent's new passkey replaces the old.
	if src.Torrent != nil {
		if spec.Info, spec.Nodes = src.Torrent.Info, src.Torrent.Nodes; len(src.Torrent.Trackers) > 0 {
			spec.Trackers = append(spec.Trackers, src.Torrent.Trackers)
		}
	} else {
		if spec.Info, spec.Trackers = src.Info, append(spec.Trackers, eachAlone(link.Trackers)...); spec.Info == nil {
			spec.Info = c.host.state.Info(spec.Hash)
		}
		name = c.host.state.InfoPath(spec.Hash) // a link itself lists no files
	}

	d := &Download{client: c, opt: opt, chosen: link.Files, started: make(chan struct{}), opened: make(chan struct{})}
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

// choose settles the priorities, once the metadata is known.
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
	opt.Skip, d.record = d.selection.Skip, opt.Record
	if d.files, err = store.Open(ctx, cmp.Or(d.opt.Dir, "."), content.FromTorrent(info), opt); err != nil {
		return nil, err
	}
	// The old record may vouch for what is gone, so nothing is written until the new one is kept.
	// A seed writes nothing, and goes on when the disk that has the record is full.
	if err := d.keep(false); err != nil && !d.files.Complete() {
		return nil, errors.Join(err, d.files.Close())
	}
	close(d.opened)
	return storage{d.files, d}, nil
}

// storage makes a last record as it closes.
type storage struct {
	*store.Files
	d *Download
}

func (s storage) Close() error { return errors.Join(s.d.keep(true), s.Files.Close()) }

func (d *Download) keep(last bool) error {
	d.keeping.Lock()
	defer d.keeping.Unlock()
	if d.closed || d.opt.Keeper == nil {
		return nil
	}
	d.closed = last
	r, err := d.files.Record(true)
	if err != nil || r.Equal(d.record) {
		return err
	}
	if err := d.opt.Keeper.Keep(r); err != nil {
		return err
	}
	d.record = r
	return nil
}

// Checkpoint flushes what has been fetched, and gives the Keeper its record.
func (d *Download) Checkpoint() error {
	if !d.isOpen() {
		return nil
	}
	return d.keep(false)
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
	select { // the event counts even if the rest came too
	case <-event:
		return nil
	default:
		return cmp.Or(d.torrent.Err(), ctx.Err(), engine.ErrStopped)
	}
}
