package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/api/dashboard"
	"hither/internal/daemon"
	"hither/internal/daemon/model"
	"hither/internal/store"
)

type daemonFlags struct {
	nodeFlags
	api, dir, watch string
	hosts, trackers []string
	recover         bool
	maxDownloads    int
	ratio           float64
	cache           cacheFlags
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
  hither daemon --watch inbox --ratio 2 --upload-limit 100Mbit`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), cmd.Flags(), out) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&f.api, "api", "127.0.0.1:6880", "serve the API and the dashboard on `ADDR:PORT`")
	flags.StringArrayVar(&f.hosts, "api-host", nil, "also answer to the host `NAME`, beside addresses and localhost; may be repeated")
	flags.StringVarP(&f.dir, "dir", "d", ".", "put content in `DIR`, unless a torrent is added with another")
	flags.StringVar(&f.watch, "watch", "", "add the .torrent and .magnet files that appear in `DIR`")
	flags.StringArrayVar(&f.trackers, "tracker", nil, "also announce every torrent that is not private to this `URL`; may be repeated")
	flags.IntVar(&f.maxDownloads, "max-downloads", daemon.DefaultDownloads, "download at most `N` torrents at once; 0 is no limit")
	flags.Float64Var(&f.ratio, "ratio", 0, "stop seeding a torrent once it has sent `N` times its size; 0 is never")
	flags.BoolVar(&f.recover, "recover", false, "if the database is damaged, rebuild it from what can be read")
	f.cache.register(flags)
	f.clusters = new(clusterFlags)
	f.register(flags)
	return cmd
}

// settings returns those that flags give. The rest stay as they were last set.
func (f *daemonFlags) settings(flags *pflag.FlagSet) (s model.Settings, err error) {
	if f.maxDownloads < 0 || !(f.ratio >= 0) || math.IsInf(f.ratio, 1) {
		return s, usageErrorf("--max-downloads and --ratio must be 0 or more")
	}
	for name, give := range map[string]func(){
		"max-downloads":  func() { s.MaxDownloads = &f.maxDownloads },
		"ratio":          func() { s.RatioLimit = &f.ratio },
		"upload-limit":   func() { s.UploadLimit = new(int64(f.uploadLimit)) },
		"download-limit": func() { s.DownloadLimit = new(int64(f.downloadLimit)) },
	} {
		if flags.Changed(name) {
			give()
		}
	}
	return s, nil
}

func (f *daemonFlags) own(flags *pflag.FlagSet) (cfg daemon.Config, err error) {
	cfg = daemon.Config{Page: dashboard.Handler(), Hosts: f.hosts, Peers: f.peers, Trackers: f.trackers, Recover: f.recover}
	if err := agent.CheckSources(f.trackers, nil); err != nil {
		return cfg, usageError{err}
	}
	if cfg.Settings, err = f.settings(flags); err != nil {
		return cfg, err
	}
	if cfg.Dir, err = filepath.Abs(f.dir); err != nil {
		return cfg, err
	}
	if cfg.Folder, err = store.NewState(f.state).DaemonDir(); err != nil {
		return cfg, fmt.Errorf("cannot make the state folder: %w", err)
	}
	if f.watch != "" {
		if cfg.Watch, err = filepath.Abs(f.watch); err == nil {
			err = os.MkdirAll(cfg.Watch, 0o777)
		}
		if err != nil {
			return cfg, fmt.Errorf("cannot make the folder of --watch: %w", err)
		}
	}
	return cfg, nil
}

func (f *daemonFlags) run(ctx context.Context, flags *pflag.FlagSet, out *output) (err error) {
	at, err := parseListen(f.api)
	if err != nil || f.api == "" {
		return usageErrorf("--api %.80q is not ADDR:PORT; write it like 127.0.0.1:6880", f.api)
	}
	if err := f.cache.check(&f.hostFlags); err != nil {
		return err
	}
	cfg, err := f.config(out)
	if err != nil {
		return err
	}
	own, err := f.own(flags)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if own.Cache, err = f.cache.config(ctx, own.Folder, cfg.Log); err != nil {
		return err
	}
	defer useGCPercent(peerGCPercent)()
	own.Log, cfg.Policy.UploadLimit, cfg.Policy.DownloadLimit = cfg.Log, 0, 0
	d, err := daemon.Open(own)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	listener, err := listenAPI(at)
	if err != nil {
		return err
	}
	defer listener.Close()
	c, err := f.start(cfg)
	if err != nil {
		return err
	}
	defer c.Node().Close()
	return d.Run(ctx, c, listener, func(url string) error {
		if !at.Addr().IsLoopback() {
			out.notef("the API is plain HTTP, so whoever can watch this network can read its token")
		}
		return out.print(daemonListening{"listening", url, c.Node().Addr().String()})
	})
}

func listenAPI(at netip.AddrPort) (net.Listener, error) {
	network := "tcp"
	if at.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := net.Listen(network, at.String())
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s: %w; choose another with --api", at, op.Err)
	}
	return listener, err
}

type daemonListening struct {
	Event   string `json:"event"`
	API     string `json:"api"`
	Address string `json:"address"`
}

func (l daemonListening) String() string {
	return fmt.Sprintf("The daemon serves peers on %s, and its API at %s. hither dashboard prints the link to its page.", l.Address, l.API)
}
