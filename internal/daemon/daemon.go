// Package daemon keeps a list of torrents running, and remembers it between runs. It knows no
// HTTP: the packages under api call the methods of [Daemon], and map its [Error] to their own.
//
// Each torrent of the list is a job. While a job downloads or seeds it has a run, which is one
// download of package agent. The work is divided among these parts:
//
//   - The table holds the state that the other parts share, under one lock.
//   - The schedule decides which jobs are to run, and the runner starts and stops their runs.
//     To review a job is to take in its run's status, and to ask the schedule about it again.
//   - The saver writes to the database. A change is on the disk before it takes effect.
//   - The adder, the editor and the remover carry out the user's requests.
//   - The claims know which job has a file at each path, so that no job harms another's files.
//   - The sampler, the disk monitor, the folder watcher and the cache filler work in the background.
//   - The pull monitor describes the pulls, which the client runs, and keeps their totals.
//
// The rules are methods of job, or plain functions, which do no I/O and take no lock. A part's
// method whose name ends in Locked needs the table locked. Its other methods lock it themselves.
//
// A run takes the table's lock as it opens its files and as it stores a record. So the holder of
// that lock must never wait for a run, or for the database.
package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"time"

	"hither/internal/agent"
	"hither/internal/daemon/database"
	"hither/internal/daemon/model"
	"hither/internal/discovery/courier"
)

// Config describes a daemon.
type Config struct {
	// Folder holds the daemon's own files.
	Folder string
	// Dir is the absolute path where content goes, unless a torrent is added with another.
	Dir string
	// Watch is the absolute path of a folder from which torrents are added, or empty for none.
	Watch string
	// Peers are dialled for every torrent.
	Peers []string
	// Trackers are announced to for every torrent that is not private.
	Trackers []string
	// Recover allows Open to rebuild a damaged database from what can be read of it.
	Recover bool
	// Settings override the stored ones, as far as their fields are set.
	Settings model.Settings
	Cache    CacheConfig
	Log      *slog.Logger
}

// A Daemon is a list of torrents that outlives its process. Its life is [Open], [Daemon.Start],
// [Daemon.Stop] and [Daemon.Close]. The methods that serve requests may be called between Start
// and Stop, from any goroutine.
type Daemon struct {
	cfg       Config
	db        *database.DB
	table     *table
	events    eventHub
	allowList allowList

	// Start sets the rest.
	client  *agent.Client
	cancel  context.CancelFunc
	saver   *saver
	runner  *runner
	adder   *adder
	editor  *editor
	remover *remover
	sampler *sampler
	pulls   *pullMonitor
	filler  *cacheFiller // This is nil while the cache is off.
}

// Open locks a daemon's folder and reads it. The caller must Close the daemon.
func Open(cfg Config) (*Daemon, error) {
	if cfg.Watch != "" {
		if err := os.MkdirAll(cfg.Watch, 0o777); err != nil {
			return nil, fmt.Errorf("cannot make the folder of --watch: %w", err)
		}
	}
	d := &Daemon{cfg: cfg}
	var err error
	if d.allowList, err = d.cfg.Cache.prepare(cfg.Folder); err != nil {
		return nil, err
	}
	err = d.load()
	if cfg.Recover && errors.Is(err, database.ErrDamaged) {
		var recovery database.Recovery
		if recovery, err = database.Rebuild(cfg.Folder, cfg.Dir); err != nil {
			return nil, err
		}
		cfg.Log.Warn("rebuilt the damaged database; look at the folders of the paused torrents before you resume them",
			"torrents", recovery.Torrents, "paused", recovery.Paused, "old file", recovery.OldFile)
		err = d.load()
	}
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (d *Daemon) load() error {
	db, stored, err := database.Open(d.cfg.Folder)
	if err != nil {
		return err
	}
	// Commands trust the address file while the database is locked, so an old one must go at once.
	if err := withdrawAddress(d.cfg.Folder); err != nil {
		return errors.Join(err, db.Close())
	}
	ledger, torrents, err := db.Load(stored, d.cfg.Trackers)
	if err != nil {
		return errors.Join(err, db.Close())
	}
	d.db, d.table = db, newTable(ledger, torrents, d.cfg.Settings, d.cfg.Cache.Rate)
	return nil
}

// Close withdraws the daemon's address and unlocks its folder.
func (d *Daemon) Close() error { return errors.Join(withdrawAddress(d.cfg.Folder), d.db.Close()) }

// Start runs the torrents on client. The background work ends with ctx or at Stop, but the
// torrents run until Stop, which the caller must call.
func (d *Daemon) Start(ctx context.Context, client *agent.Client) {
	ctx, d.cancel = context.WithCancel(ctx)
	d.client = client
	t, cfg := d.table, &d.cfg

	disk := newCheckSlots()
	d.saver = &saver{table: t, db: d.db, log: cfg.Log}
	d.runner = newRunner(t, d.saver, &d.events, client, cfg)
	owners := &ownership{table: t, db: d.db, saver: d.saver}
	leftovers := &leftoverFiles{table: t, saver: d.saver, watchedDir: cfg.Watch}
	d.editor = &editor{table: t, saver: d.saver, runner: d.runner, inFleet: client.Fleet() != nil}
	d.remover = &remover{table: t, db: d.db, runner: d.runner, owners: owners, leftovers: leftovers, events: &d.events}
	d.adder = &adder{
		table: t, db: d.db, saver: d.saver, runner: d.runner, owners: owners, editor: d.editor, remover: d.remover,
		defaultDir: cfg.Dir, defaultTrackers: cfg.Trackers,
	}
	d.pulls = &pullMonitor{status: client.PullStatus, before: t.totals.ledger.Pulls}
	d.sampler = newSampler(t, d.runner, &d.events, d.pulls, d.Summary)
	var cacheCourier *courier.Courier
	if d.needsDHT() {
		cacheCourier = client.Courier() // This joins the DHT and the clusters.
	}
	d.filler = newCacheFiller(t, d.saver, d.adder, d.remover, cacheCourier, d.allowList, cfg)
	opener := &fileOpener{table: t, saver: d.saver, owners: owners, filler: d.filler, disk: disk}
	d.runner.keeperOf = opener.keeperOf

	t.Lock()
	for j := range t.schedule.cached {
		j.cacheOff = d.filler == nil
	}
	d.applySettingsLocked()
	t.Unlock()
	if d.filler != nil {
		d.filler.start(ctx, &d.runner.tasks) // This evicts what exceeds the quota, before any of it runs.
	}
	d.runner.reviewAll()

	// Stop does not wait for the disk monitor, since a lookup on a dead network disk may never return.
	go (&diskMonitor{table: t, runner: d.runner, disk: disk}).run(ctx)
	d.runner.tasks.Go(func() { d.sampler.run(ctx) })
	d.runner.tasks.Go(func() { d.saver.run(ctx) })
	if cfg.Watch != "" {
		watcher := &folderWatcher{dir: cfg.Watch, log: cfg.Log, isContent: leftovers.isContent, add: d.adder.addWithDefaults}
		d.runner.tasks.Go(func() { watcher.run(ctx) })
	}
}

// needsDHT reports whether the daemon joins the DHT as it starts. One with no torrents does, so that
// it has its place in the clusters before the first search. One that has only private torrents
// stays out until it needs the DHT, and so does a member of a fleet that has nothing public.
func (d *Daemon) needsDHT() bool {
	d.table.Lock()
	defer d.table.Unlock()
	jobs, inFleet := d.table.list.jobs, d.client.Fleet() != nil
	open := slices.ContainsFunc(jobs, func(j *job) bool { return j.mayBePublic() && (j.isPublic() || !inFleet) })
	return open || d.cfg.Cache.Quota > 0 || len(jobs) == 0 && !inFleet
}

// Stop stops the torrents and the background work, and stores all progress.
func (d *Daemon) Stop() error {
	d.cancel()
	d.runner.stopAll()
	d.sampler.samplePulls(time.Now())
	return d.saver.saveAll()
}

// ErrStuck is the health of a daemon whose work has come to a halt. Commands know it by its words.
var ErrStuck = errors.New("the daemon has stopped following its torrents")

// Health returns an error if the daemon does not work. The error names no torrent and no path,
// so anyone may see it. Health takes no lock, so it can report one that is never released.
func (d *Daemon) Health() error {
	switch {
	case d.sampler.isStuck():
		return ErrStuck
	case d.db.Failing():
		return errors.New("the daemon cannot store its state; its log has the cause")
	}
	return nil
}
