// Package daemon keeps torrents running, remembers them, and serves the API and the
// dashboard by which they are managed.
package daemon

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"hither/internal/client"
	"hither/internal/core/descriptors"
	"hither/internal/core/place"
	"hither/internal/daemon/api"
	"hither/internal/serve"
	"hither/internal/wire/metainfo"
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
	Watch  string // a folder to take torrents from, or empty
	// Hosts are names by which the API may be called, beside addresses and localhost.
	Hosts []string
	// Peers are called for every torrent.
	Peers []string
	// Settings outrank those that were stored.
	Settings api.Settings
	Cache    CacheConfig
	Log      *slog.Logger
}

// A Daemon is a list of torrents that outlives its process.
type Daemon struct {
	cfg      Config
	db       database
	token    string
	client   *client.Client
	cache    *stock        // nil while it is off
	checking chan struct{} // has a value for each check under way
	kick     chan struct{} // has the queue looked at again
	events   hub
	running  sync.WaitGroup

	// saving is held from making a write of the ledger until it is committed, so that
	// an older one cannot overtake it.
	saving sync.Mutex

	mu       sync.Mutex // guards all below, and most of every job
	jobs     []*job     // in the order of the queue
	byID     map[metainfo.Hash]*job
	ledger   ledger
	settings api.Settings // in force, with every field set
	rates    [place.Tiers]float64
	stopping bool
}

// Open locks a daemon's folder and reads it. The caller must Close it.
func Open(cfg Config) (*Daemon, error) {
	db, err := openDatabase(cfg.Folder)
	if err != nil {
		return nil, err
	}
	d := &Daemon{cfg: cfg, db: db, checking: make(chan struct{}, maxChecking), kick: make(chan struct{}, 1), byID: map[metainfo.Hash]*job{}}
	if err := d.forgetAddress(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	if d.ledger, d.jobs, err = db.load(); err == nil {
		d.token, err = loadToken(filepath.Join(cfg.Folder, api.TokenFile))
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	d.sortJobs()
	for _, j := range d.jobs {
		j.d, j.stored, d.byID[j.id] = d, true, j
	}
	d.settings = overlay(overlay(defaultSettings(), d.ledger.Settings), cfg.Settings)
	return d, nil
}

func (d *Daemon) sortJobs() {
	slices.SortStableFunc(d.jobs, func(a, b *job) int { return cmp.Compare(a.Order, b.Order) })
}

func (d *Daemon) forgetAddress() error {
	if err := os.Remove(filepath.Join(d.cfg.Folder, api.AddressFile)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Close unlocks the folder.
func (d *Daemon) Close() error { return errors.Join(d.forgetAddress(), d.db.Close()) }

// Run runs the torrents on c and serves the API on l, until ctx ends. It calls ready
// with the API's URL once the commands can find it. At the end it stores all progress.
func (d *Daemon) Run(ctx context.Context, c *client.Client, l net.Listener, ready func(url string) error) error {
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
	d.startCache(ctx)
	d.running.Go(func() { d.supervise(ctx) })
	d.running.Go(func() { d.keepProgress(ctx) })
	if d.cfg.Watch != "" {
		d.running.Go(func() { d.watch(ctx) })
	}
	err = serve.HTTP(ctx, l, handler, nil, descriptors.Limit(serve.FileLimit()).API(), d.cfg.Log)
	cancel()

	d.mu.Lock()
	d.stopping = true
	for _, j := range d.jobs {
		d.running.Go(j.settle)
	}
	d.mu.Unlock()
	d.running.Wait()
	return errors.Join(err, d.saveProgress())
}
