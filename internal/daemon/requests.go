package daemon

import (
	"context"
	"errors"
	"maps"
	"time"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/engine"
)

// This file has the requests that a Daemon serves. They take a torrent's name, which is its
// info-hash in hex, or at least the first six digits of it.

// Summary describes the whole daemon.
func (d *Daemon) Summary() model.Summary {
	pulled, members := d.pulls.observe(time.Now()), countMembers(d.Fleet())
	t := d.table
	t.Lock()
	defer t.Unlock()
	ledger, activity := &t.totals.ledger, &t.totals.activity
	self, _ := place.Parse(d.client.Site()) // A host with no site has the zero place.
	s := model.Summary{
		Site: d.client.Site(), Listen: d.client.Addr().String(), Dir: d.cfg.Dir, Torrents: maps.Clone(t.totals.states),
		Peers: activity.peers, DownRate: activity.down, UpRate: activity.up,
		RateByTier: byTier(t.totals.rates), BytesByTier: byTier(ledger.ByTier), Uploaded: ledger.Uploaded,
		Costs:    costsOf(ledger.ByTier, ledger.Unasked, self, t.settings, ledger.Settings.Border != nil),
		Settings: t.settings, Pulls: pulled.summary(self, t.settings), Fleet: members,
	}
	if t.cache != nil {
		s.Cache = &model.Cache{Quota: d.cfg.Cache.Quota, Held: t.cache.Held(), Entries: len(t.cache.Entries())}
	}
	return s
}

// ChangeSettings stores and applies the fields that change has, and returns the settings in force.
func (d *Daemon) ChangeSettings(change model.Settings) (inForce model.Settings, err error) {
	if err := checkPrices(change.Prices); err != nil {
		return model.Settings{}, err
	}
	err = d.saver.updateSettings(change, func() {
		d.table.settings = overlay(d.table.settings, change)
		d.applySettingsLocked()
		inForce = d.table.settings
	})
	return inForce, err
}

func (d *Daemon) applySettingsLocked() {
	t := d.table
	t.settings = withImplied(t.settings, t.totals.ledger.Settings)
	d.client.Node().Limit(engine.Limits{Up: *t.settings.UploadLimit, Down: *t.settings.DownloadLimit})
	d.runner.changed.add(t.schedule.configure(*t.settings.MaxDownloads, *t.settings.RatioLimit, t.list.jobs)...)
}

// Subscribe returns the events from now on. The caller must call cancel when it is done. The
// channel is closed if the caller falls too far behind.
func (d *Daemon) Subscribe() (events <-chan Event, cancel func()) { return d.events.subscribe() }

// List returns a page of the torrents that match a filter, in the order of the queue, and how
// many match on all pages.
func (d *Daemon) List(filter Filter, page Page) (list []model.Torrent, total int) {
	t := d.table
	t.Lock()
	defer t.Unlock()
	matching := filter.apply(t.list.jobs)
	list = []model.Torrent{}
	for _, j := range pageOf(matching, page) {
		if filter.State == "" { // A review may change the state, and the job would then no longer match.
			d.runner.reviewLocked(j)
		}
		list = append(list, j.describe(t.list.position(j)))
	}
	return list, len(matching)
}

// Add adds a torrent. If the daemon has it already, the torrent takes the request's sources and
// options, and isNew is false.
func (d *Daemon) Add(ctx context.Context, request model.Add) (_ model.Torrent, isNew bool, err error) {
	var src agent.Source
	switch {
	case (request.Source == "") == (request.File == nil):
		err = errors.New("give either a source or a torrent file")
	case request.File != nil:
		src, err = agent.ParseSource("the file", request.File)
	default:
		src, err = d.client.ReadLink(ctx, request.Source)
	}
	if err != nil {
		return model.Torrent{}, false, invalid(err)
	}
	j, isNew, err := d.adder.add(ctx, src, request)
	if err != nil {
		return model.Torrent{}, false, err
	}
	return d.runner.describe(j), isNew, nil
}

// Detail describes a torrent with its pieces, peers and trackers.
func (d *Daemon) Detail(name string) (model.Detail, error) {
	j, err := d.table.find(name)
	if err != nil {
		return model.Detail{}, err
	}
	return detailOf(d.table, j, d.runner.describe(j)), nil
}

// Change pauses, resumes, moves, limits or publishes a torrent.
func (d *Daemon) Change(name string, change model.Change) (model.Torrent, error) {
	j, err := d.table.find(name)
	if err == nil {
		err = d.editor.change(j, change)
	}
	if err != nil {
		return model.Torrent{}, err
	}
	return d.runner.describe(j), nil
}

// Remove takes a torrent off the list. With deleteData, it also deletes the files that are
// unchanged and that no other torrent uses.
func (d *Daemon) Remove(ctx context.Context, name string, deleteData bool) (model.Removed, error) {
	j, err := d.table.find(name)
	if err != nil {
		return model.Removed{}, err
	}
	return d.remover.remove(ctx, j, deleteData)
}

// Files returns a page of a torrent's files.
func (d *Daemon) Files(name string, page Page) (FileList, error) {
	j, err := d.table.find(name)
	if err != nil {
		return FileList{}, err
	}
	return listFiles(d.table, j, page)
}

// ChangeFiles gives some of a torrent's files a priority.
func (d *Daemon) ChangeFiles(ctx context.Context, name string, change model.FileChange) (model.Torrent, error) {
	j, err := d.table.find(name)
	if err == nil {
		err = d.editor.changeFiles(ctx, j, change)
	}
	if err != nil {
		return model.Torrent{}, err
	}
	return d.runner.describe(j), nil
}

// OpenFile opens a torrent's file by its index, even while it downloads. A read waits for the
// piece that it needs, or until ctx ends. Every error that OpenFile returns is an [Error].
func (d *Daemon) OpenFile(ctx context.Context, name string, index int) (*File, error) {
	j, err := d.table.find(name)
	if err != nil {
		return nil, err
	}
	return openFile(ctx, d.table, d.runner, j, index)
}

// Search finds published content by the words of its name, its tags and its type.
func (d *Daemon) Search(ctx context.Context, query string) ([]agent.Match, error) {
	ctx, cancel := context.WithTimeout(ctx, searchTimeout)
	defer cancel()
	matches, err := d.client.Search(ctx, query)
	if err != nil {
		return nil, invalid(err)
	}
	return matches, nil
}
