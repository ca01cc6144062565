package daemon

import (
	"context"

	"hither/internal/agent"
	"hither/internal/content"
	"hither/internal/daemon/database"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// maxChecks is how many torrents hash their files at once. More would only make the disk seek.
const maxChecks = 4

// checkSlots holds a value for each torrent that is hashing its files.
type checkSlots chan struct{}

func newCheckSlots() checkSlots { return make(checkSlots, maxChecks) }

// acquire waits for a free slot. The caller calls release when its check is over.
func (s checkSlots) acquire(ctx context.Context) (release func(), err error) {
	select {
	case s <- struct{}{}:
		return func() { <-s }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// A fileOpener does what must happen between the arrival of a run's metadata and the moment when
// the run opens its files.
type fileOpener struct {
	table  *table
	saver  *saver
	owners *ownership
	filler *cacheFiller // This is nil while the cache is off.
	disk   checkSlots
}

// A keeper is the agent.Keeper of one job.
type keeper struct {
	opener *fileOpener
	job    *job
}

func (o *fileOpener) keeperOf(j *job) agent.Keeper { return keeper{o, j} }

// Opening implements agent.Keeper.
func (k keeper) Opening(ctx context.Context, info *metainfo.Info, opt *store.Options) (done func(), err error) {
	if err := k.opener.prepare(ctx, k.job, info, opt); err != nil {
		return nil, err
	}
	return k.opener.disk.acquire(ctx)
}

// Keep implements agent.Keeper.
func (k keeper) Keep(r *store.Record) error { return k.opener.owners.takeRecord(k.job, r) }

// prepare stores the metadata if it is new, and sets the options with which the store opens the files.
func (o *fileOpener) prepare(ctx context.Context, j *job, info *metainfo.Info, opt *store.Options) error {
	if o.filler != nil {
		if err := o.filler.admit(j, info); err != nil {
			return err
		}
	}
	if err := o.owners.takeMetadata(j, info); err != nil {
		return err
	}
	o.table.Lock()
	opt.Record, opt.Repair, opt.Rivals = j.record, j.Repair, o.owners.rivalsOf(j)
	o.table.Unlock()
	return o.moveFromCache(ctx, j, info, *opt)
}

// moveFromCache moves what the cache had fetched of a torrent to the user's folder, if the user
// has taken the torrent over. It then deletes the cache's folder.
func (o *fileOpener) moveFromCache(ctx context.Context, j *job, info *metainfo.Info, opt store.Options) error {
	o.table.Lock()
	from := j.Inherits
	if from != "" {
		opt.Skip = j.selection.priorities.Selection(info).Skip
	}
	o.table.Unlock()
	if from == "" {
		return nil
	}
	if err := store.Adopt(ctx, j.Dir, from, content.FromTorrent(info), opt); err != nil {
		return err
	}
	if err := deleteCacheFolder(from); err != nil {
		return err
	}
	return o.saver.update(j, edit{entry: func(e *database.Entry) { e.Inherits = "" }})
}
