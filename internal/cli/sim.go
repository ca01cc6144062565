package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/sim"
	"hither/internal/sim/chart"
)

// faultRepeats is enough seeds to meet most faults in more than one form.
const faultRepeats = 10

func newSimCommand(out *output) *cobra.Command {
	flags := newSimFlags()
	cmd := &cobra.Command{
		Use:   "sim EXPERIMENT",
		Short: "Simulate Hither's own code among thousands of hosts",
		Long: `Run the neighbour selection, choker, picker, import rule and DHT that get runs, over
a simulated network. One seed always gives the same output. Repeats use all cores,
and give each figure its 95% confidence interval.`,
		Example: `  hither sim plan --example > plan.toml && hither sim plan plan.toml
  hither sim bgp --quick --scenario load-10,bottleneck --plot pictures
  hither sim faults --repeats 100 --json`,
		Args: rejectUnknownExperiment,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	flags.register(cmd.PersistentFlags())

	add := func(sub *cobra.Command, scenarios func(quick bool) []sim.Scenario, repeats int, draw drawFunc) {
		sub.Long += "\n\nScenarios:\n  " + strings.Join(scenarioNames(scenarios(false)), " ")
		sub.Args = rejectScenarioArgument
		sub.RunE = func(sub *cobra.Command, _ []string) error {
			_, err := flags.run(sub.Context(), experiment{sub.CommandPath(), scenarios(flags.quick), repeats, draw}, out)
			return err
		}
		cmd.AddCommand(sub)
	}
	add(&cobra.Command{
		Use:   "bgp",
		Short: "Repeat the experiments of the BGP locality paper",
		Long: `Repeat section VI of Racz, Oechsner and Lehrieder, "BGP-based Locality Promotion
for P2P Applications": plain BitTorrent (regular), biased unchoking (bu), biased
neighbour selection (bns), both, and Hither as it ships.

A scenario varies the minutes that peers seed (load), the number of stub networks
(stubs), or the percentage of peers that promote locality (share). At full size
each takes minutes, and the paper's figures are shown with ours.`,
		Example: `  hither sim bgp --quick
  hither sim bgp --scenario bottleneck --repeats 5 --plot pictures`,
	}, sim.BGP, 1, chart.BGP)
	add(&cobra.Command{
		Use:   "fleet",
		Short: "Send a 3 GB image to thousands of hosts",
		Long: `Send a 3 GB image from one origin to the zones of one region, and of three, as
plain BitTorrent (regular) and with Hither. In origin-2600 the hosts pull it from an
HTTP server, directly and through the fleet. --quick has 1/25 of the hosts.`,
		Example: `  hither sim fleet --quick
  hither sim fleet --scenario hosts-2600 --json`,
	}, sim.Fleet, 1, chart.Rollout("fleet"))
	add(&cobra.Command{
		Use:   "pull",
		Short: "Pull one file from an HTTP origin to a small fleet",
		Long: `Have the members of a fleet pull the same file from an HTTP origin, directly and
through the fleet. The scenarios vary the sites, the file, the origin and the health
of the members. Every member that survives must finish.`,
		Example: `  hither sim pull
  hither sim pull --scenario mixed --repeats 100`,
	}, sim.Pulls, 1, chart.Rollout("pull"))
	add(&cobra.Command{
		Use:   "swarm",
		Short: "Simulate the benchmark's swarm, to check the simulator",
		Long: `Send 64 MiB to four sites of eight hosts, as the benchmark does with real
processes, so that the two can be compared.`,
		Example: `  hither sim swarm --repeats 5`,
	}, sim.Swarm, 1, chart.Rollout("swarm"))
	add(&cobra.Command{
		Use:   "faults",
		Short: "Check that Hither finishes among faulty mates",
		Long: `Run Hither among mates that are slow, silent or lying, that come and go, or that
want other files or send bad data; across partitions; with trackers that fail or
name few peers; and from a web seed (origin) that is slow, failing, busy or wrong.

Whoever can reach every piece must finish, no wait may be unbounded, and no honest
host may be blamed for bad data. A failure prints the command that replays it.`,
		Example: `  hither sim faults
  hither sim faults --scenario mixed --repeats 1000`,
	}, sim.Faults, faultRepeats, chart.Faults)
	add(&cobra.Command{
		Use:   "closer",
		Short: "Show what an index gains by sorting all its providers",
		Long: `Measure the share of requests that are served inside the asker's ISP, by how many
providers the content has: from a random list, from the best of a random 50, and
from Hither's sorted index, against the ideal.`,
		Example: `  hither sim closer --plot pictures`,
	}, sim.Closer, 1, chart.Closer)
	add(&cobra.Command{
		Use:   "clusters",
		Short: "Repeat the experiment of the distance clusters paper",
		Long: `Repeat section IV of Okubo and Ueda, "Peer-to-Peer contents delivery system
considering network distance", on Hither's own clusters: peers search by distance,
by trend, and switched between the two by popularity.

The paper's run has 100 peers and counts hops. The others have churn, and measure
round trips. The largest takes a quarter of an hour; --quick stops at 1,000 peers.`,
		Example: `  hither sim clusters --quick
  hither sim clusters --scenario paper-popular,paper-rare --repeats 10`,
	}, sim.Clusters, 1, chart.Clusters)
	add(&cobra.Command{
		Use:   "cache",
		Short: "Show when the proactive cache pays",
		Long: `Follow 144,000 peers in 20 networks for 12 hours, as the borders are throttled to the
percentage in the scenario's name. Sources are drawn by lot (regular), or from the
peer's own network first (closer), and one peer in 20 may run Hither's cache.

In paper, users ask for what is in each other's libraries. In releases, half of the
requests are for new content. In unshared, users also stop sharing what they have fetched.`,
		Example: `  hither sim cache --quick
  hither sim cache --scenario unshared-30`,
	}, sim.Cache, 1, chart.Cache)
	cmd.AddCommand(newKademliaCommand(flags, out), newPlanCommand(flags, out))
	return cmd
}

func rejectUnknownExperiment(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	var names []string
	for _, sub := range cmd.Commands() {
		names = append(names, sub.Name())
	}
	return usageErrorf("unknown experiment %.80q; choose from %s", args[0], strings.Join(names, ", "))
}

func rejectScenarioArgument(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%s takes no argument such as %.80q; name a scenario with --scenario", cmd.Name(), args[0])
	}
	return nil
}
