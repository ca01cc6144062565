package cli

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"hither/internal/core/ally"
	"hither/internal/core/dht"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/locate"
)

// A bare node looks at its status every statusEvery, and reports a change no sooner
// than a pause that doubles up to lastStatusPause.
const statusEvery, lastStatusPause = 250 * time.Millisecond, time.Minute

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
		RunE: func(cmd *cobra.Command, _ []string) error { return flags.runBareNode(cmd.Context(), out) },
	}
	cmd.Flags().SortFlags = false
	flags.register(cmd.Flags(), ":6881")
	cmd.AddCommand(newProvidersCommand(out))
	return cmd
}

// A bareNode is a DHT node with no peer beside it.
type bareNode struct {
	*mainline.Service
	locator *locate.Locator
	stop    func()
}

// startBareNode runs a visitor, which only asks and waits to know its place, or a
// full node. A peer is taken for a bootstrap node, since it has both on one port.
func (f *hostFlags) startBareNode(ctx context.Context, visitor bool, out *output) (*bareNode, error) {
	if f.noDHT {
		return nil, usageErrorf("this command needs the DHT, which --no-dht stays out of")
	}
	cfg, err := f.config(out)
	if err != nil {
		return nil, err
	}
	cfg.DHT.Bootstrap = slices.Concat(cfg.DHT.Bootstrap, f.peers)
	if visitor {
		if cfg.DHT.Policy.ReadOnly = true; f.listen == "" {
			cfg.Listen = netip.AddrPortFrom(cfg.Listen.Addr(), 0)
		}
		settling, cancel := context.WithTimeout(ctx, settleWithin)
		defer cancel()
		for _, fault := range cfg.Locator.Settle(settling, nil) {
			cfg.Log.Warn("a source of places failed", "cause", fault)
		}
	}
	service, err := mainline.Listen(cfg.Listen, *cfg.DHT)
	if err != nil {
		return nil, fmt.Errorf("%w; choose another with --listen", err)
	}
	ctx, cancel := context.WithCancel(ctx)
	var running sync.WaitGroup
	if !visitor {
		running.Go(func() { cfg.Locator.Run(ctx) })
	}
	var relay *courier.Courier
	if !visitor && cfg.Courier != nil {
		relay = courier.Start(service, *cfg.Courier, cfg.Log)
	}
	return &bareNode{service, cfg.Locator, func() {
		cancel()
		relay.Close()
		service.Close()
		running.Wait()
	}}, nil
}

func (n *bareNode) allies() []string {
	return n.locator.Allies().Networks(n.locator.Self().Network, ally.Content{})
}

func (f *hostFlags) runBareNode(ctx context.Context, out *output) error {
	n, err := f.startBareNode(ctx, false, out)
	if err != nil {
		return err
	}
	defer n.stop()
	err = out.print(dhtListening{"listening", n.Addr().String()})
	for last, pause, wait := (dht.Status{}), statusEvery, statusEvery; err == nil; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(wait):
		}
		if wait = statusEvery; n.Status().Status != last {
			last, pause = n.Status().Status, min(2*pause, lastStatusPause)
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
