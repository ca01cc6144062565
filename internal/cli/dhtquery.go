package cli

import (
	"context"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/agent"
)

// queryFlags are those of a command that asks the DHT one question.
type queryFlags struct {
	hostFlags
	timeout time.Duration
}

func (f *queryFlags) register(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().DurationVar(&f.timeout, "timeout", 20*time.Second, "show what has been found after this `TIME`")
	f.hostFlags.register(cmd.Flags(), "any free port")
}

// query lets ask use a node, and prints its results, or else the note for none.
func (f *queryFlags) query(ctx context.Context, out *output, none string, ask func(context.Context, *agent.DHTNode) ([]result, error)) error {
	if f.timeout <= 0 {
		return usageErrorf("--timeout must be more than 0")
	}
	cfg, err := f.dhtConfig(out)
	if err != nil {
		return err
	}
	if f.listen == "" {
		cfg.Listen = netip.AddrPortFrom(cfg.Listen.Addr(), 0)
	}
	n, err := agent.OpenDHTClient(ctx, cfg, f.peers)
	if err != nil {
		return explainOpen(err)
	}
	defer n.Close()
	bounded, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	switch results, err := ask(bounded, n); {
	case len(results) > 0:
		return printAll(out, results)
	case ctx.Err() != nil:
		return ctx.Err()
	case err != nil:
		return err
	}
	out.notef("%s", none)
	return nil
}
