// Package daemon keeps torrents running, remembers them, and serves the API and the
// dashboard by which they are managed.
package daemon

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/agent"
	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
	"hither/internal/core/place"
	"hither/internal/core/queue"
	"hither/internal/daemon/model"
)

const (
	// maxTorrents bounds what one daemon holds.
	maxTorrents = 100_000
	// maxChecking is how many torrents read the disk at once as they start.
	maxChecking = 4
)

// Config describes a daemon.
type Config struct {
	Folder string // of its own files
	Dir    string // where content goes unless it is told otherwise; absolute
	Watch  string // a folder to take torrents from; absolute, or empty
	// Hosts are names by which the API may be called, beside addresses and localhost.
	Hosts []string
	// Peers are called for every torrent.
	Peers []string
	// Trackers are announced to for every torrent that is not private.
	Trackers []string
	// Recover has a damaged database rebuilt from what can be read of it.
	Recover bool
	// Settings outrank those that were stored.
	Settings model.Settings
	Cache    CacheConfig
	Page     http.Handler
	Log      *slog.Logger
}

// A Daemon is a list of torrents that outlives its process.
type Daemon struct {
	cfg      Config
	db       *database
	token    string
	client   *agent.Client
	cache    *stock        // nil while it is off
	checking chan struct{} // has a value for each check under way
	changes  changes
	events   hub
	running  sync.WaitGroup
	sampled  atomic.Pointer[time.Time] // when the runs were last counted

	// saving is held from making a write of the ledger until it is committed, so that
	// an older one cannot overtake it.
	saving    sync.Mutex
	unsharing sync.Mutex // held while a job that shares files is removed with its data
	moving    sync.Mutex // held while a job changes its place in the queue

	mu sync.Mutex // guards all below, and most of every job
	roster
	line          queue.Line[*job]
	cached        map[*job]bool // the entries of the cache
	claims        claims
	census        census
	activity      activity
	ledger        ledger
	unsavedLedger bool
	settings      model.Settings // in force, with every field set
	reviewedRatio float64        // the setting by which the jobs were last judged
	rates         [place.Tiers]float64
	stopping      bool
}

// Open locks a daemon's folder and reads it. The caller must Close it.
func Open(cfg Config) (*Daemon, error) {
	d, err := open(cfg)
	if cfg.Recover && errors.Is(err, errDamaged) {
		if err = rebuild(cfg); err == nil {
			return open(cfg)
		}
	}
	return d, err
}

func open(cfg Config) (*Daemon, error) {
	db, stored, err := openDatabase(cfg.Folder)
	if err != nil {
		return nil, err
	}
	d := &Daemon{
		cfg: cfg, db: db, checking: make(chan struct{}, maxChecking), changes: changes{signal: make(chan struct{}, 1)},
		roster: newRoster(), cached: map[*job]bool{}, census: census{},
		claims: claims{byKey: map[pathKey][]claim{}, mounts: map[string]int{}},
	}
	d.sampled.Store(new(time.Now()))
	if err = d.forgetAddress(); err == nil {
		err = d.load(stored)
	}
	if err == nil {
		d.token, err = loadToken(filepath.Join(cfg.Folder, "token"))
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	d.settings = overlay(overlay(defaultSettings(), d.ledger.Settings), cfg.Settings)
	return d, nil
}

// spareFile is the last address file, whose inode is kept for a start on a disk that has none left.
const spareFile = "spare"

func (d *Daemon) forgetAddress() error {
	address := filepath.Join(d.cfg.Folder, "address")
	if os.Rename(address, filepath.Join(d.cfg.Folder, spareFile)) == nil {
		return nil
	}
	return removeIfThere(address)
}

// Close unlocks the folder.
func (d *Daemon) Close() error { return errors.Join(d.forgetAddress(), d.db.Close()) }

// Run runs the torrents on c and serves the API on l, until ctx ends. It calls ready
// with the API's URL once the commands can find it. At the end it stores all progress.
func (d *Daemon) Run(ctx context.Context, c *agent.Client, l net.Listener, ready func(url string) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	d.client = c
	d.applySettings()
	d.joinClusters()
	handler := d.handler(ctx)
	url, err := d.publishAddress(l.Addr())
	if err == nil {
		err = ready(url)
	}
	if err != nil {
		return err
	}
	d.startJobs(ctx)
	go d.patrol(ctx)
	d.running.Go(func() { d.supervise(ctx) })
	d.running.Go(func() { d.keepProgress(ctx) })
	if d.cfg.Watch != "" {
		d.running.Go(func() { d.watch(ctx) })
	}
	err = serve.HTTP(ctx, l, handler, nil, filelimit.Get().API(), d.cfg.Log)
	cancel()

	d.mu.Lock()
	d.stopping = true
	for _, j := range d.jobs {
		d.running.Go(j.apply)
	}
	d.mu.Unlock()
	d.running.Wait()
	return errors.Join(err, d.saveProgress())
}

// startJobs has the queue start the stored torrents.
func (d *Daemon) startJobs(ctx context.Context) {
	d.startCache(ctx)
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, j := range d.jobs {
		d.review(j)
	}
}
