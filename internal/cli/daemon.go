package cli

import (
	"context"
	"fmt"
	"log/slog"
	"math"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/api"
	"hither/internal/daemon"
	"hither/internal/daemon/model"
	"hither/internal/store/statedir"
)

type daemonFlags struct {
	nodeFlags
	api, dir, watch string
	hosts, trackers []string
	recover         bool
	maxDownloads    int
	ratio           float64
	cache           cacheFlags
	mirror          mirrorFlags
}

func newDaemonCommand(out *output) *cobra.Command {
	var f daemonFlags
	cmd := &cobra.Command{
		Use:   "daemon",
		Short: "Keep torrents running, with an API and a dashboard",
		Long: `Keep torrents running until interrupted, and remember them in the state folder.

add, list and the other commands find the daemon through that folder. hither dashboard
prints the link to its page. The rate limits hold for all torrents together.`,
		Example: `  hither daemon --dir /srv/models --sites sites.csv
  hither daemon --mirror 127.0.0.1:6882 --mirror-size 200GB
  hither daemon --watch inbox --ratio 2 --upload-limit 100Mbit`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), cmd.Flags(), out) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.api, "api", "127.0.0.1:6880", "serve the API and the dashboard on `ADDR:PORT`")
	flags.StringArrayVar(&f.hosts, "api-host", nil, "let the API and the mirror answer to the host `NAME`, beside addresses and localhost; may be repeated")
	flags.StringVarP(&f.dir, "dir", "d", ".", "put content in `DIR`, unless a torrent is added with another")
	flags.StringVar(&f.watch, "watch", "", "add the .torrent and .magnet files that appear in `DIR`")
	flags.StringArrayVar(&f.trackers, "tracker", nil, "also announce every torrent that is not private to this `URL`; may be repeated")
	flags.IntVar(&f.maxDownloads, "max-downloads", daemon.DefaultDownloads, "download at most `N` torrents at once; 0 is no limit")
	flags.Float64Var(&f.ratio, "ratio", 0, "stop seeding a torrent once it has sent `N` times its size; 0 is never")
	flags.BoolVar(&f.recover, "recover", false, "if the database is damaged, rebuild it from what can be read")
	f.mirror.register(flags)
	f.cache.register(flags)
	f.clusters = new(clusterFlags)
	f.register(flags)
	return cmd
}

// settings returns the settings whose flags were given. The others stay as they were last set.
func (f *daemonFlags) settings(flags *pflag.FlagSet) (s model.Settings, err error) {
	if f.maxDownloads < 0 || !(f.ratio >= 0) || math.IsInf(f.ratio, 1) {
		return s, usageErrorf("--max-downloads and --ratio must be 0 or more")
	}
	if flags.Changed("max-downloads") {
		s.MaxDownloads = &f.maxDownloads
	}
	if flags.Changed("ratio") {
		s.RatioLimit = &f.ratio
	}
	if flags.Changed("upload-limit") {
		s.UploadLimit = new(int64(f.uploadLimit))
	}
	if flags.Changed("download-limit") {
		s.DownloadLimit = new(int64(f.downloadLimit))
	}
	return s, nil
}

// daemonConfig checks the flags that are the daemon's own, and not the node's.
func (f *daemonFlags) daemonConfig(flags *pflag.FlagSet, log *slog.Logger) (cfg daemon.Config, err error) {
	cfg = daemon.Config{Peers: f.peers, Trackers: f.trackers, Recover: f.recover, Cache: f.cache.config(), Log: log}
	if err := agent.CheckSources(f.trackers, nil); err != nil {
		return cfg, usageError{err}
	}
	if cfg.Settings, err = f.settings(flags); err != nil {
		return cfg, err
	}
	if cfg.Dir, err = filepath.Abs(f.dir); err != nil {
		return cfg, err
	}
	if cfg.Folder, err = statedir.New(f.state).DaemonDir(); err != nil {
		return cfg, fmt.Errorf("cannot make the state folder: %w", err)
	}
	if f.watch != "" {
		cfg.Watch, err = filepath.Abs(f.watch)
	}
	return cfg, err
}

func (f *daemonFlags) run(ctx context.Context, flags *pflag.FlagSet, out *output) error {
	listen, err := parseListen(f.api)
	if err != nil || f.api == "" {
		return usageErrorf("--api %.80q is not ADDR:PORT; write it like 127.0.0.1:6880", f.api)
	}
	if err := f.cache.check(&f.hostFlags); err != nil {
		return err
	}
	mirrorConfig, err := f.mirror.config(statedir.New(f.state))
	if err != nil {
		return err
	}
	nodeConfig, err := f.config(out)
	if err != nil {
		return err
	}
	// The rate limits are settings of the daemon, for all torrents together, and not for each one.
	nodeConfig.Policy.UploadLimit, nodeConfig.Policy.DownloadLimit = 0, 0
	daemonConfig, err := f.daemonConfig(flags, nodeConfig.Log)
	if err != nil {
		return err
	}
	if !mirrorConfig.Listen.IsValid() { // A pull spends a twentieth more CPU under the tighter collector.
		defer useGCPercent(peerGCPercent)()
	}
	return api.Run(ctx, api.Config{
		Daemon: daemonConfig, Listen: listen, Mirror: mirrorConfig, Hosts: f.hosts,
		OpenNode: func() (*agent.Client, error) { return openClient(nodeConfig) },
		Ready: func(at api.Addresses) error {
			if !listen.Addr().IsLoopback() {
				out.notef("the API is plain HTTP, so whoever can watch this network can read its token")
			}
			if at.Mirror != "" && !mirrorConfig.Listen.Addr().IsLoopback() {
				out.notef("whoever can reach %s can fetch from the allowed origins as this host, and clients' credentials reach the mirror unencrypted", mirrorConfig.Listen)
			}
			return out.print(daemonListening{"listening", at.API, at.Peers.String(), at.Mirror})
		},
	})
}

type daemonListening struct {
	Event   string `json:"event"`
	API     string `json:"api"`
	Address string `json:"address"`
	Mirror  string `json:"mirror,omitempty"`
}

func (l daemonListening) String() string {
	line := fmt.Sprintf("The daemon serves peers on %s, and its API at %s. hither dashboard prints the link to its page.", l.Address, l.API)
	if l.Mirror != "" {
		line += fmt.Sprintf(" Its mirror is at %s.", l.Mirror)
	}
	return line
}
