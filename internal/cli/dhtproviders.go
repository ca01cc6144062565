package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"hither/internal/agent"
)

func newProvidersCommand(out *output) *cobra.Command {
	var flags queryFlags
	cmd := &cobra.Command{
		Use:   "providers SOURCE",
		Short: "List the peers that the DHT has for a torrent, nearest first",
		Long: `List the peers that the DHT has for a torrent, nearest first.

It searches as get does: this network's own DHT, then those of its allies, and then
the global one, until it has enough.`,
		Example: `  hither dht providers model.torrent --sites sites.csv`,
		Args:    oneArg("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			src, err := agent.ReadSource(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			if src.Torrent != nil && src.Torrent.Info.Private {
				return errors.New("this torrent is private, so it is never in the DHT")
			}
			return flags.query(cmd.Context(), out, "the DHT knows no provider", func(ctx context.Context, n *agent.DHTNode) (results []result, _ error) {
				providers, err := n.Providers(ctx, src.Magnet.ID())
				for _, p := range providers {
					results = append(results, provider{p.Addr.String(), p.Tier.String(), p.Scope.String()})
				}
				return results, err
			})
		},
	}
	flags.register(cmd)
	return cmd
}

type provider struct {
	Address string `json:"address"`
	Tier    string `json:"tier"`
	Scope   string `json:"scope"`
}

func (p provider) String() string { return fmt.Sprintf("%-21s  %-9s  %s", p.Address, p.Tier, p.Scope) }
