package cli

import (
	"github.com/spf13/cobra"

	"hither/internal/sim"
	"hither/internal/sim/chart"
	"hither/internal/sim/overlay"
)

func newKademliaCommand(flags *simFlags, out *output) *cobra.Command {
	var rtt string
	cmd := &cobra.Command{
		Use:   "kademlia",
		Short: "Repeat the experiment of the proximity Kademlia paper",
		Long: `Repeat section 6.2 of Kaune and others, "Embracing the Peer Next Door: Proximity in
Kademlia", on Hither's own DHT: 10,000 peers that come and go look up items.

The scenario paper has its k of 20, and k8 that of the Mainline DHT. In tenth, nine
nodes in ten are stock ones. detour varies --dht-detour. At full size each takes
minutes; --quick has 1,000 peers.`,
		Example: `  hither sim kademlia --quick
  hither sim kademlia --scenario k8 --rtt measured/matrix_ms.csv`,
		Args: rejectScenarioArgument,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			underlay, command := overlay.Model(), cmd.CommandPath()
			if rtt != "" {
				underlay, err = overlay.Load(rtt)
				if err != nil {
					return err
				}
				command += " --rtt FILE"
			}
			_, err = flags.run(cmd.Context(), experiment{command, sim.Kademlia(underlay, flags.quick), 1, chart.Kademlia}, out)
			return err
		},
	}
	cmd.Flags().StringVar(&rtt, "rtt", "", "take round trips from the matrix in `FILE`, and its hosts' places from nodes.csv beside it")
	return cmd
}
