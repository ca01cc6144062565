package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/base/sleep"
	"hither/internal/core/dht"
)

// The command looks at its node's status every statusEvery. After it has printed a change, it
// pauses for twice as long as after the last, up to maxStatusPause.
const statusEvery, maxStatusPause = 250 * time.Millisecond, time.Minute

func newDHTCommand(out *output) *cobra.Command {
	var flags hostFlags
	cmd := &cobra.Command{
		Use:   "dht",
		Short: "Run a bare DHT node",
		Long: `Run a node of the DHT that has no torrents, until interrupted.

With --offline it starts a DHT of its own, which a fleet that has no internet enters
with --dht-bootstrap. Stock clients can join it too.`,
		Example: `  hither dht --listen 10.0.0.1:6881 --offline
  hither dht --offline --dht-bootstrap 10.0.0.1:6881 --sites sites.csv`,
		Args: noUnknownCommand,
		RunE: func(cmd *cobra.Command, _ []string) error { return flags.runDHTNode(cmd.Context(), out) },
	}
	cmd.Flags().SortFlags = false
	flags.register(cmd.Flags(), ":6881")
	cmd.AddCommand(newProvidersCommand(out))
	return cmd
}

// dhtConfig is like config, but refuses --no-dht. It is for the commands that need the DHT.
func (f *hostFlags) dhtConfig(out *output) (agent.Config, error) {
	if f.noDHT {
		return agent.Config{}, usageErrorf("this command needs the DHT, which --no-dht stays out of")
	}
	return f.config(out)
}

func (f *hostFlags) runDHTNode(ctx context.Context, out *output) error {
	cfg, err := f.dhtConfig(out)
	if err != nil {
		return err
	}
	n, err := agent.OpenDHTNode(cfg, f.peers)
	if err != nil {
		return explainOpen(err)
	}
	defer n.Close()
	err = out.print(dhtListening{"listening", n.Addr().String()})
	var last dht.Status
	for pause, wait := statusEvery, statusEvery; err == nil && sleep.For(ctx, wait); {
		wait = statusEvery
		if status := n.Status(); status != last {
			last, pause = status, min(2*pause, maxStatusPause)
			wait, err = pause, out.print(dhtStatus{"status", last.Nodes, last.Mates, last.Torrents, last.Providers, last.Names})
		}
	}
	return err
}

type dhtListening struct {
	Event   string `json:"event"`
	Address string `json:"address"`
}

func (l dhtListening) String() string { return "A DHT node listens on UDP " + l.Address }

type dhtStatus struct {
	Event     string `json:"event"`
	Nodes     int    `json:"nodes"`
	Mates     int    `json:"mates"`
	Torrents  int    `json:"torrents"`
	Providers int    `json:"providers"`
	Names     int    `json:"names"`
}

func (s dhtStatus) String() string {
	count := func(n int, what string) string { return english.Plural(n, what, "") }
	return fmt.Sprintf("knows %s (%s); holds %s of %s, and %s", count(s.Nodes, "node"), count(s.Mates, "mate"),
		count(s.Providers, "provider"), count(s.Torrents, "torrent"), count(s.Names, "name"))
}
