package cli

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/agent"
)

// visitFlags are those of a command that asks the DHT one question.
type visitFlags struct {
	hostFlags
	timeout time.Duration
}

// settleWithin is how long a visitor waits for DNS and the ISP's server.
const settleWithin = 2 * time.Second

func (f *visitFlags) register(cmd *cobra.Command) {
	cmd.Flags().SortFlags = false
	cmd.Flags().DurationVar(&f.timeout, "timeout", 20*time.Second, "show what has been found after this `TIME`")
	f.hostFlags.register(cmd.Flags(), "any free port")
}

// visit lets ask use a node, and prints its results. With none, it says why.
func (f *visitFlags) visit(ctx context.Context, out *output, none string, ask func(context.Context, *bareNode) []result) error {
	if f.timeout <= 0 {
		return usageErrorf("--timeout must be more than 0")
	}
	n, err := f.startBareNode(ctx, true, out)
	if err != nil {
		return err
	}
	defer n.stop()
	if !n.HasWayIn() {
		return agent.NoNodeAnswers(n.Status().Err)
	}
	bounded, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	results := n.persist(bounded, ask)
	switch status := n.Status(); {
	case len(results) > 0:
	case ctx.Err() != nil:
		return ctx.Err()
	case status.Nodes == 0:
		return agent.NoNodeAnswers(status.Err)
	default:
		out.notef("%s", none)
	}
	return printAll(out, results)
}

// persist asks until there are results, or the DHT has twice said that it has none. A
// packet may be lost, and a script may have started the other nodes this instant.
func (n *bareNode) persist(ctx context.Context, ask func(context.Context, *bareNode) []result) []result {
	const attempts, pause = 3, time.Second
	for i, answered := 1, false; ; i++ {
		if results := ask(ctx, n); len(results) > 0 || answered || i == attempts {
			return results
		}
		answered = n.Status().Nodes > 0
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
	}
}
