package cli

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/server/tracker"
	"hither/internal/store/statedir"
)

// trackerGCPercent makes the collector run often, which keeps the tracker's heap small. That costs little, because
// swarms hold few pointers.
const trackerGCPercent = 25

type trackerFlags struct {
	sourceFlags
	policy                 trackerPolicyFlags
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
	f.register(flags)
	f.policy.register(flags)
	flags.StringVar(&f.allowList, "allow-list", "", "serve only the info-hashes in `FILE`")
	flags.StringVar(&f.passkeys, "passkeys", "", "serve only clients whose URL has a passkey from `FILE`")
	f.proxies.register(flags)
	flags.StringVar(&f.redis, "redis", "", "share swarms with other trackers through the Redis at `URL`")
	flags.StringVar(&f.monitor, "monitor", "", "move metrics and the status page to `ADDR:PORT`, and show info-hashes and faults there")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "note reloads on standard error")
	return cmd
}

func (f *trackerFlags) run(ctx context.Context, out *output) error {
	settings, err := f.settings(slog.New(newNoteHandler(out, f.verbose)))
	if err != nil {
		return err
	}
	defer useGCPercent(trackerGCPercent)()
	server, err := tracker.Open(ctx, settings)
	if err != nil {
		return err
	}
	defer server.Close()
	if err := out.print(tracking{
		Event: "listening", Address: server.Addr.String(), URLs: announceURLs(reachable(server.Addr)),
		Status: statusURL(cmp.Or(server.MonitorAddr, server.Addr)),
	}); err != nil {
		return err
	}
	return server.Serve(ctx)
}

// settings checks the flags.
func (f *trackerFlags) settings(log *slog.Logger) (s tracker.Settings, err error) {
	s = tracker.Settings{AllowListFile: f.allowList, PasskeysFile: f.passkeys, State: statedir.New(f.state), Redis: f.redis, Log: log}
	s.Listen, err = parseTrackerAddr("--listen", f.listen)
	if err != nil {
		return s, err
	}
	if f.monitor != "" {
		s.Monitor, err = parseTrackerAddr("--monitor", f.monitor)
		if err != nil {
			return s, err
		}
	}
	s.Policy, err = f.policy.parse()
	if err != nil {
		return s, err
	}
	s.Proxies, err = f.proxies.parse()
	if err != nil {
		return s, err
	}
	s.Places, err = f.config(log)
	return s, err
}

// tracking is the event that says that a tracker has started.
type tracking struct {
	Event   string   `json:"event"`
	Address string   `json:"address"`
	URLs    []string `json:"urls"`
	Status  string   `json:"status_url"`
}

func (t tracking) String() string {
	return fmt.Sprintf("Tracking at %s\nStatus at %s", strings.Join(t.URLs, " and "), t.Status)
}
