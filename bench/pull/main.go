// Pull measures a cold pull: every host of a fleet fetches the same file or image, which none of them has.
//
// Each host is a network namespace with a daemon, a stock client and a link that is shaped both ways,
// behind one router that has no route out. The router's kernel counts what crosses each border. Every
// scenario is compared with a direct run, in which the clients ask the origin themselves.
//
// It needs Linux, root, and these Debian packages:
//
//	apt-get install curl docker-registry iproute2 nftables nginx-light skopeo
//	go run ./bench/pull
package main

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"hither/e2e/lab"
)

// A shape is all that a direct run depends on. Hosts that pull directly from an origin with no limit do
// not affect each other, so it does not matter when they start or whether some die.
type shape struct {
	sites, hosts, regions int // Each site has that many hosts.
	mib                   int
	image                 bool
	originUplink          lab.Mbit
}

// A scenario is a shape, and what befalls its hosts.
type scenario struct {
	name string
	shape
	stagger time.Duration // This is the time between the starts of two pulls.
	kill    int           // This many hosts of each site are killed, as long as one is left.
}

const usualMiB = 48

var scenarios = []scenario{
	{name: "default", shape: shape{sites: 3, hosts: 6}},
	{name: "image", shape: shape{sites: 3, hosts: 6, image: true}},
	{name: "kill", shape: shape{sites: 3, hosts: 6}, kill: 2},
	{name: "stagger", shape: shape{sites: 3, hosts: 6}, stagger: time.Second},
	{name: "regions", shape: shape{sites: 4, hosts: 3, regions: 2}},
	{name: "slow-origin", shape: shape{sites: 3, hosts: 6, originUplink: 100}},
}

func main() {
	var all []string
	for _, sc := range scenarios {
		all = append(all, sc.name)
	}
	names := pflag.StringSlice("scenario", all, "run the scenarios with these `NAMES`")
	binary := pflag.String("hither", "", "measure this `BINARY` instead of a fresh build")
	sites := pflag.Uint8("sites", 0, "give every scenario `N` sites")
	hosts := pflag.Uint8("hosts", 0, "give every site `N` hosts")
	regions := pflag.Uint8("regions", 0, "deal the sites of every scenario into `N` regions")
	mib := pflag.Uint16("mib", usualMiB, "pull `N` MiB")
	timeout := pflag.Duration("timeout", 3*time.Minute, "fail if a run takes longer than `TIME`")
	pflag.Parse()
	if pflag.NArg() > 0 || *mib == 0 || *hosts > lab.MaxHosts {
		fmt.Fprintf(os.Stderr, "pull: want only flags, at least 1 MiB, and at most %d hosts in a site\n", lab.MaxHosts)
		os.Exit(2)
	}
	var chosen []scenario
	for _, name := range *names {
		i := slices.Index(all, name)
		if i < 0 {
			fmt.Fprintf(os.Stderr, "pull: no scenario is named %q; choose from %s\n", name, strings.Join(all, ", "))
			os.Exit(2)
		}
		sc := scenarios[i]
		sc.sites, sc.hosts, sc.regions = cmp.Or(int(*sites), sc.sites), cmp.Or(int(*hosts), sc.hosts), cmp.Or(int(*regions), sc.regions)
		sc.mib = int(*mib)
		chosen = append(chosen, sc)
	}
	os.Exit(lab.MainWith(*binary, func(l *lab.Lab) int {
		if err := bench(l, chosen, *timeout); err != nil {
			fmt.Fprintln(os.Stderr, "pull:", err)
			return 1
		}
		return 0
	}))
}

const header = `| scenario | copies per site | worst site | copies per region | from the origin | direct: per site | direct: from the origin | mean s | direct s | ratio |
|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|
`

// bench runs the scenarios, and prints the row of each as soon as it has it.
func bench(l *lab.Lab, chosen []scenario, timeout time.Duration) error {
	if !l.Isolated {
		return fmt.Errorf("%w; run it as root on Linux", lab.ErrNoNamespaces)
	}
	for _, sc := range chosen {
		if err := lab.Need(sc.packages()...); err != nil {
			return err
		}
	}
	fmt.Print(header)
	directRuns := map[shape]result{}
	for _, sc := range chosen {
		ours, err := measure(l, sc, throughMirrors, timeout)
		if err != nil {
			return fmt.Errorf("%s: %w", sc.name, err)
		}
		theirs, known := directRuns[sc.shape]
		if !known {
			theirs, err = measure(l, scenario{shape: sc.shape}, direct, timeout)
			if err != nil {
				return fmt.Errorf("%s, directly: %w", sc.name, err)
			}
			directRuns[sc.shape] = theirs
		}
		perRegion := ""
		if sc.regions > 0 {
			perRegion = fmt.Sprintf("%.2f", ours.perRegion)
		}
		fmt.Printf("| %s | %.2f | %.2f | %s | %.2f | %.2f | %.2f | %.1f | %.1f | %.2f |\n", sc.name,
			ours.perSite, ours.worstSite, perRegion, ours.fromOrigin, theirs.perSite, theirs.fromOrigin,
			ours.seconds, theirs.seconds, ours.seconds/theirs.seconds)
	}
	return nil
}
