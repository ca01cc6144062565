package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/core/ally"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/discovery/mainline"
)

func newProvidersCommand(out *output) *cobra.Command {
	var flags visitFlags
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
			return flags.visit(cmd.Context(), out, "the DHT knows no provider", func(ctx context.Context, n *bareNode) []result {
				return n.providers(n.Search(ctx, dht.ID(src.Magnet.ID()), n.allies()))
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

	tier place.Tier
}

func (p provider) String() string { return fmt.Sprintf("%-21s  %-9s  %s", p.Address, p.Tier, p.Scope) }

func (n *bareNode) providers(findings []dht.Finding) (results []result) {
	var list []provider
	for _, f := range findings {
		for _, p := range f.Providers {
			tier := n.locator.Locate(mainline.PeerOf(p, f.Scope, n.locator.Self()), ally.Content{}).Tier
			list = append(list, provider{p.Addr.String(), tier.String(), f.Scope.String(), tier})
		}
	}
	slices.SortStableFunc(list, func(a, b provider) int { return cmp.Compare(a.tier, b.tier) })
	for _, p := range list {
		results = append(results, p)
	}
	return results
}
