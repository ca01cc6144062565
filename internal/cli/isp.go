package cli

import (
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"hither/internal/server/isp"
	"hither/internal/server/isp/routes"
)

func newISPCommand(out *output) *cobra.Command { return new(ispFlags).command(out) }

func (f *ispFlags) command(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "isp",
		Short: "Tell a network's hosts where they are, and what each peer costs",
		Long: `Tell a network's hosts where they are, and what each peer costs.

It rates addresses by the network's BGP routes, and serves the costs over ALTO
(RFC 7285), with the directory at /directory. It can also answer localization.ep2p
in DNS, or write those records for a name server that is already there.

It answers only the --local prefixes and its own machine. A host learns its own area
and PoP, and no one else's. /healthz and /metrics show how it is doing. SIGHUP
reloads the config file and the files that it names, without a gap.`,
		Example: `  hither isp --listen :8181 --local 198.51.100.0/24 --rib rib.mrt.gz
  hither isp --local 198.51.100.0/24 --bgp 198.51.100.1 --bgp-as 64500 \
    --sites sites.csv --dns-listen 198.51.100.2:53 --ally 'as64501 type=audio'
  hither isp --config isp.toml --check
  hither isp --config isp.toml --records unbound --records-dir /etc/unbound`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd, out) },
	}
	cmd.Flags().SortFlags = false
	f.register(cmd.Flags())
	return cmd
}

func (f *ispFlags) run(cmd *cobra.Command, out *output) error {
	settings, err := f.settings(slog.New(newNoteHandler(out, f.verbose)), out)
	if err != nil {
		return err
	}
	switch {
	case f.check:
		if err := settings.Check(); err != nil {
			return err
		}
		return out.print(checked{Event: "checked"})
	case f.records != "":
		paths, err := settings.WriteRecords(isp.RecordFormats[f.records], f.recordsDir)
		if err != nil {
			return err
		}
		return out.print(recordsWritten{Event: "records", Include: paths[len(paths)-1], Files: paths})
	}
	return serveISP(cmd, settings, out)
}

// serveISP runs the server until it is interrupted. SIGHUP makes it read the flags' sources again.
func serveISP(cmd *cobra.Command, settings isp.Settings, out *output) error {
	// SIGHUP is caught before the routes load, which takes a while. Otherwise it would end the process.
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	go routes.LimitGarbage(cmd.Context())

	server, err := isp.Open(settings)
	if err != nil {
		return err
	}
	defer server.Close()
	started := listening{Event: "listening", Address: server.Ports().HTTP.String(), URL: server.URL()}
	if dns := server.Ports().DNS; dns.IsValid() {
		started.DNS = dns.String()
	}
	if err := out.print(started); err != nil {
		return err
	}
	return server.Serve(cmd.Context(), hangups, func() (isp.Settings, error) {
		var flags ispFlags
		if err := reconfigure(cmd, flags.command(out)); err != nil {
			return isp.Settings{}, err
		}
		return flags.settings(settings.Routes.Log, out)
	})
}

// listening is the event that says that the ISP's server has started.
type listening struct {
	Event   string `json:"event"`
	Address string `json:"address"`
	URL     string `json:"url"`
	DNS     string `json:"dns"` // empty if the server answers no DNS
}

func (l listening) String() string {
	if l.DNS == "" {
		return "Serving ALTO at " + l.URL
	}
	return fmt.Sprintf("Serving ALTO at %s, and DNS on %s", l.URL, l.DNS)
}

// checked is the event that says that --check found no mistake.
type checked struct {
	Event string `json:"event"`
}

func (checked) String() string { return "The configuration is good" }

// recordsWritten is the event that lists the files that --records wrote.
type recordsWritten struct {
	Event   string   `json:"event"`
	Include string   `json:"include"`
	Files   []string `json:"files"`
}

func (r recordsWritten) String() string {
	return fmt.Sprintf("Wrote the records; have the name server include %q", r.Include)
}
