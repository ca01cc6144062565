// Bench measures Hither against libtorrent in a real swarm.
//
// Every host is a network namespace with a shaped uplink, in a site behind one
// router that has no route out. The router's kernel counts what crosses each
// border, so nothing that a client says of its traffic is believed. For each
// scenario the two clients do the same work, back to back.
//
// With --speed it measures every stock client and the machine's own limits too, for
// the table of docs/results.md.
//
// It needs Linux, root, and these Debian packages:
//
//	apt-get install aria2 iproute2 nftables opentracker python3-libtorrent transmission-daemon
//	go run ./bench --help
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/pflag"

	"hither/e2e/lab"
)

func main() {
	opt, err := parseOptions(os.Args[1:], os.Stdout)
	if errors.Is(err, pflag.ErrHelp) {
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(2)
	}
	os.Exit(lab.Main(func(l *lab.Lab) int {
		if err := bench(l, opt); err != nil {
			fmt.Fprintln(os.Stderr, "bench:", err)
			return 1
		}
		return 0
	}))
}

// bench runs the scenarios, and prints the rows of each as soon as it has them.
func bench(l *lab.Lab, opt options) error {
	if !l.Isolated {
		return fmt.Errorf("%w; run it as root on Linux", lab.ErrNoNamespaces)
	}
	if opt.speed {
		return speed(l, opt)
	}
	for _, sc := range opt.scenarios {
		if err := lab.Need(sc.packages(l.Hither())...); err != nil {
			return err
		}
	}
	write := writeJSON
	if !opt.json {
		write = writeMarkdown
		fmt.Print(markdownHeader)
	}
	for _, sc := range opt.scenarios {
		var results []result
		for _, mix := range sc.clientMixes(l.Hither()) {
			fmt.Fprintf(os.Stderr, "%s: running %s\n", sc.name, mix)
			r, err := run(l, sc, mix, opt.timeout)
			if err != nil {
				return fmt.Errorf("%s with %s: %w", sc.name, mix, err)
			}
			results = append(results, r)
		}
		compare(results)
		for _, r := range results {
			if err := write(os.Stdout, r); err != nil {
				return err
			}
		}
	}
	return nil
}
