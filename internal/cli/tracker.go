package cli

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/spf13/cobra"

	"hither/internal/locate"
	"hither/internal/server/tracker"
	"hither/internal/server/tracker/swarms"
	"hither/internal/store"
)

// trackerGCPercent keeps the heap tight. It is cheap, since swarms hold few pointers.
const trackerGCPercent = 25

type trackerFlags struct {
	sourceFlags
	trackerPolicy
	listen, monitor, redis string
	allowList, passkeys    string
	proxies                proxyFlags
	verbose                bool
}

func newTrackerCommand(out *output) *cobra.Command {
	var f trackerFlags
	cmd := &cobra.Command{
		Use:   "tracker",
		Short: "Run a tracker that answers with the nearest of all its peers",
		Long: `Run a tracker that answers with the nearest of all its peers, over HTTP and UDP.

Stock clients connect to every peer that they are given, so each site's get only
--far-links links across its border between them. That holds on private torrents. On
public ones peer exchange undoes it, and the gain is that Hither clients find every mate.

A restart restores the swarms from the state folder. / is a status page, and /healthz
and /metrics show how it is doing. Files are read again when they change.`,
		Example: `  hither tracker --listen :6969 --sites sites.csv
  hither tracker --geo asn.mmdb --allow-list torrents.txt --passkeys keys.txt --monitor 127.0.0.1:9100
  hither tracker --sites sites.csv --redis redis://10.0.0.9:6379`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), out) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.listen, "listen", ":6969", "serve HTTP and UDP on `ADDR:PORT`")
	f.sourceFlags.register(flags)
	f.trackerPolicy.register(flags)
	flags.StringVar(&f.allowList, "allow-list", "", "serve only the info-hashes in `FILE`")
	flags.StringVar(&f.passkeys, "passkeys", "", "serve only clients whose URL has a passkey from `FILE`")
	f.proxies.register(flags)
	flags.StringVar(&f.redis, "redis", "", "share swarms with other trackers through the Redis at `URL`")
	flags.StringVar(&f.monitor, "monitor", "", "move metrics and the status page to `ADDR:PORT`, and show info-hashes and faults there")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "note reloads on standard error")
	return cmd
}

func (f *trackerFlags) run(ctx context.Context, out *output) error {
	at, err := parseTrackerAddr("--listen", f.listen)
	if err != nil {
		return err
	}
	var monitor netip.AddrPort
	if f.monitor != "" {
		if monitor, err = parseTrackerAddr("--monitor", f.monitor); err != nil {
			return err
		}
	}
	cfg, err := f.server(at.Addr(), slog.New(newNoteHandler(out, f.verbose)))
	if err != nil {
		return err
	}
	sockets, err := tracker.Listen(at)
	if err != nil {
		return fmt.Errorf("%w; choose another with --listen", err)
	}
	defer sockets.Close()
	started := tracking{Event: "listening", Address: sockets.Addr.String(), URLs: announceURLs(reachable(sockets.Addr)), Status: statusURL(sockets.Addr)}
	if monitor.IsValid() {
		if sockets.Monitor, err = net.Listen("tcp", monitor.String()); err != nil {
			return fmt.Errorf("%w; choose another with --monitor", err)
		}
		started.Status = statusURL(withPortOf(monitor, sockets.Monitor))
	}

	defer useGCPercent(trackerGCPercent)()
	kept := f.store(cfg.Locator, cfg.Log)
	kept.Redis = f.redis
	if kept.Snapshot, kept.SnapshotErr = f.snapshot(at); kept.SnapshotErr != nil {
		cfg.Log.Warn("a restart will lose the swarms; name a folder that can be written with --state", "cause", kept.SnapshotErr)
	}
	if cfg.Store, err = swarms.Open(ctx, kept); err != nil {
		return err
	}
	var locating sync.WaitGroup
	defer locating.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	locating.Go(func() { cfg.Locator.Run(ctx) })
	if err := out.print(started); err != nil {
		return err
	}
	return tracker.New(cfg).Serve(ctx, sockets)
}

// server checks the flags and reads the files that they name.
func (f *trackerFlags) server(listen netip.Addr, log *slog.Logger) (cfg tracker.Config, err error) {
	cfg.Interval, cfg.Log = f.interval, log
	if err := f.check(); err != nil {
		return cfg, err
	}
	if cfg.Proxies, err = f.proxies.parse(); err != nil {
		return cfg, err
	}
	if f.allowList != "" {
		if cfg.Allowed, err = tracker.LoadAllowList(f.allowList); err != nil {
			return cfg, err
		}
	}
	if f.passkeys != "" {
		if cfg.Passkeys, err = tracker.LoadPasskeys(f.passkeys); err != nil {
			return cfg, err
		}
	}
	where, err := f.config(log)
	if err != nil {
		return cfg, err
	}
	where.Listen = listen
	cfg.Locator, err = locate.New(where)
	return cfg, err
}

// snapshot returns no path for a port that is left to chance, as no restart would find it.
// A folder that is there but cannot be written, as on a full disk, gives both a path and
// an error: it may hold the last snapshot, and may have room again later.
func (f *trackerFlags) snapshot(at netip.AddrPort) (string, error) {
	if at.Port() == 0 {
		return "", nil
	}
	path, err := store.NewState(f.state).SnapshotPath(at)
	if folder, statErr := os.Stat(filepath.Dir(path)); statErr != nil || !folder.IsDir() {
		return "", err
	}
	return path, err
}

// tracking reports that a tracker answers.
type tracking struct {
	Event   string   `json:"event"`
	Address string   `json:"address"`
	URLs    []string `json:"urls"`
	Status  string   `json:"status_url"`
}

func (t tracking) String() string {
	return fmt.Sprintf("Tracking at %s\nStatus at %s", strings.Join(t.URLs, " and "), t.Status)
}
