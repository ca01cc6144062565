package tracker

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"sync"

	"hither/internal/base/serve"
	"hither/internal/locate"
	"hither/internal/server/tracker/swarms"
	"hither/internal/store/statedir"
)

// Settings is everything that an operator says about a tracker that runs by itself.
type Settings struct {
	Policy Policy
	// Listen is the address for HTTP and UDP.
	Listen netip.AddrPort
	// Monitor, if it is valid, is where metrics and the status page are served in place of Listen.
	Monitor netip.AddrPort

	// AllowListFile is empty to serve every torrent, and PasskeysFile is empty to serve every client.
	AllowListFile, PasskeysFile string

	Proxies serve.Proxies
	Places  locate.Config // its Listen is filled in by Open
	State   statedir.Dir  // holds the snapshot of the swarms
	Redis   string        // a URL, or empty for a tracker that shares no swarms
	Log     *slog.Logger
}

// An Instance is a Server together with its sockets, its store and its locator.
type Instance struct {
	// Addr and MonitorAddr are those of the Settings, with the ports that the system chose.
	Addr, MonitorAddr netip.AddrPort

	server  *Server
	sockets *Sockets
}

// Open reads the files, binds the sockets and restores the swarms. The caller must Close the instance.
func Open(ctx context.Context, s Settings) (*Instance, error) {
	cfg, err := s.load()
	if err != nil {
		return nil, err
	}
	sockets, err := listen(s.Listen)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another with --listen", err)
	}
	in := &Instance{Addr: sockets.Addr, sockets: sockets}
	if s.Monitor.IsValid() {
		sockets.Monitor, in.MonitorAddr, err = serve.ListenTCP(s.Monitor)
		if err != nil {
			in.Close()
			return nil, fmt.Errorf("%w; choose another with --monitor", err)
		}
	}
	cfg.Store, err = s.openStore(ctx, cfg.Locator)
	if err != nil {
		in.Close()
		return nil, err
	}
	in.server = New(cfg)
	return in, nil
}

// Serve answers until ctx ends or a socket fails, and then writes a last snapshot.
func (in *Instance) Serve(ctx context.Context) error {
	var locating sync.WaitGroup
	defer locating.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	locating.Go(func() { in.server.cfg.Locator.Run(ctx) })
	return in.server.Serve(ctx, in.sockets)
}

// Close closes the sockets. It must not be called while Serve runs.
func (in *Instance) Close() { in.sockets.Close() }

// load reads the files that the settings name, and returns a Config that lacks only its Store.
func (s Settings) load() (cfg Config, err error) {
	cfg = Config{Interval: s.Policy.Interval, Proxies: s.Proxies, Log: s.Log}
	if s.AllowListFile != "" {
		cfg.Allowed, err = LoadAllowList(s.AllowListFile)
		if err != nil {
			return cfg, err
		}
	}
	if s.PasskeysFile != "" {
		cfg.Passkeys, err = LoadPasskeys(s.PasskeysFile)
		if err != nil {
			return cfg, err
		}
	}
	s.Places.Listen = s.Listen.Addr()
	cfg.Locator, err = locate.New(s.Places)
	return cfg, err
}

func (s Settings) openStore(ctx context.Context, locator *locate.Locator) (swarms.Store, error) {
	cfg := s.Policy.storeConfig(locator, s.Log)
	cfg.Redis = s.Redis
	cfg.Snapshot, cfg.SnapshotErr = s.snapshotPath()
	if cfg.SnapshotErr != nil {
		s.Log.Warn("a restart will lose the swarms; name a folder that can be written with --state", "cause", cfg.SnapshotErr)
	}
	return swarms.Open(ctx, cfg)
}

// snapshotPath returns where the swarms are saved. The file is named for the tracker's address, so
// a tracker that lets the system choose its port has none: no restart would find it.
//
// If the folder exists but cannot be written, as on a full disk, the result is both a path and
// an error. The folder may hold the last snapshot, and may have room again later.
func (s Settings) snapshotPath() (string, error) {
	if s.Listen.Port() == 0 {
		return "", nil
	}
	path, err := s.State.SnapshotPath(s.Listen)
	if folder, statErr := os.Stat(filepath.Dir(path)); statErr != nil || !folder.IsDir() {
		return "", err
	}
	return path, err
}
