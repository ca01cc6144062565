// Package cli is the hither command line, with one file for each command.
package cli

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"syscall"

	"github.com/spf13/cobra"
)

// These are the exit statuses.
const (
	exitDone   = 0
	exitFailed = 1
	exitUsage  = 2
)

// Main runs the command that the process was started with, and returns its exit
// status. The first SIGINT or SIGTERM asks the command to stop; a second kills it.
func Main() int {
	// A Go program that crashes exits with 2, which a supervisor would take for wrong usage
	// and not restart. This has it end by SIGABRT.
	debug.SetTraceback("crash")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	out := openStreams(ctx)
	defer out.streams.close()
	return run(ctx, os.Args[1:], out)
}

// services are the commands whose work is to serve or to download. What they print only
// reports on that work, and never holds it up.
var services = []string{"get", "pull", "share", "daemon", "dht", "tracker", "isp", "shield"}

func isService(cmd *cobra.Command) bool {
	if capture := cmd.Flag("pcap"); capture != nil && capture.Changed {
		return false // Such a shield is run only for its report on the capture.
	}
	return slices.Contains(services, tableOf(cmd))
}

func run(ctx context.Context, args []string, out *output) int {
	root := newRootCommand(out)
	root.SetArgs(args)
	var started bool
	onStart(root, func(cmd *cobra.Command) {
		started = true
		if out.streams != nil {
			out.streams.serving = isService(cmd)
		}
	})

	cmd, err := root.ExecuteContextC(ctx)
	if err == nil && ctx.Err() == nil && out.streams != nil {
		err = printFailure(out.streams.failure())
	}
	_, wrongUsage := errors.AsType[usageError](err)
	switch {
	case err == nil:
		return exitDone
	case wrongUsage:
		out.notef("hither: %v", err)
		return exitUsage
	case !started: // Cobra has refused the command line.
		out.notef("hither: %v; see %s --help", err, cmd.CommandPath())
		return exitUsage
	case ctx.Err() != nil && errors.Is(err, context.Canceled):
		out.notef("hither: interrupted")
	default:
		out.notef("hither: %v", err)
	}
	return exitFailed
}

func newRootCommand(out *output) *cobra.Command {
	root := &cobra.Command{
		Use:   "hither",
		Short: "BitTorrent that brings content from the nearest peer",
		Long: `Hither is a BitTorrent client that brings content from the nearest peer, so that
each byte crosses each expensive border (a zone, a campus, an ISP) about once.

Every flag can also be set by a variable or in a TOML file: --piece-length is
HITHER_PIECE_LENGTH, or the key piece-length. A flag outranks a variable, which
outranks the file. Keys at the top of the file apply to every command that has
the flag, and keys under a table such as [create] to that command alone.

Exit status: 0 done, 1 failed, 2 wrong usage.`,
		Example: `  hither demo
  hither share photos
  hither get 'magnet:?xt=urn:btih:...' --dir downloads
  hither get model.torrent --dir /srv/models --sites sites.csv --seed`,
		Version:                    version(),
		Args:                       noUnknownCommand,
		RunE:                       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		PersistentPreRunE:          prepareCommand,
		SilenceErrors:              true,
		SilenceUsage:               true,
		SuggestionsMinimumDistance: 2,
	}
	root.SetOut(out.stdout)
	root.SetErr(out.stderr)
	root.PersistentFlags().BoolVar(&out.json, "json", false, "print one JSON object a line on standard output")
	root.PersistentFlags().String(configFlag, "", "read flags from this TOML `FILE` (default hither/config.toml in your config folder)")
	root.AddCommand(
		newGetCommand(out),
		newPullCommand(out),
		newShareCommand(out),
		newDaemonCommand(out),
		newMirrorCommand(out),
		newCreateCommand(out),
		newInspectCommand(out),
		newWhereCommand(out),
		newDoctorCommand(out),
		newFleetCommand(out),
		newSearchCommand(out),
		newDHTCommand(out),
		newTrackerCommand(out),
		newISPCommand(out),
		newShieldCommand(out),
		newGeoCommand(out),
		newRateCommand(out),
		newInitPodCommand(out),
		newDemoCommand(out),
		newSimCommand(out),
	)
	root.AddCommand(newRemoteCommands(out)...)
	return root
}
