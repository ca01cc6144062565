// Trackers measures Hither's tracker against opentracker: UDP announces for each
// second of the tracker's CPU time, and memory for each peer.
//
// It needs Linux, root, and Debian's opentracker, and stays on the loopback device
// of a network namespace that has no route out.
//
//	go run ./bench/trackers
package main

import (
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"

	"hither/bench/announces"
	"hither/e2e/lab"
)

var workloads = []announces.Workload{{Swarms: 1, Size: 1000}, {Swarms: 1, Size: 1_000_000}, {Swarms: 1000, Size: 1000}}

func main() {
	length := pflag.Duration("time", 5*time.Second, "measure each tracker for this `TIME`, at most 30s")
	pflag.Parse()
	if *length <= 0 || *length > 30*time.Second || pflag.NArg() > 0 {
		pflag.Usage()
		os.Exit(2)
	}
	os.Exit(lab.Main(func(l *lab.Lab) int {
		if err := bench(l, *length); err != nil {
			fmt.Fprintln(os.Stderr, "trackers:", err)
			return 1
		}
		return 0
	}))
}

func bench(l *lab.Lab, length time.Duration) error {
	if !l.Isolated {
		return fmt.Errorf("%w; run it as root on Linux", lab.ErrNoNamespaces)
	}
	if err := lab.Need(lab.OpenTracker); err != nil {
		return err
	}
	fmt.Print("| swarms | peers in each | tracker | announces per CPU second | ratio | peers in a reply | bytes per peer |\n|--:|--:|---|--:|--:|--:|--:|\n")
	for _, w := range workloads {
		results, best, err := announces.Measure(l, w, length)
		if err != nil {
			return err
		}
		for _, r := range results {
			memory := ""
			// With fewer peers, a process's own variation is larger than their memory.
			if w.Peers() >= 100_000 {
				memory = fmt.Sprintf("%.0f", r.BytesPerPeer)
			}
			fmt.Printf("| %d | %d | %s | %.0f | %.2f | %.1f | %s |\n", w.Swarms, w.Size, r.Tracker, r.Rate, r.Rate/best, r.ReplySize, memory)
		}
	}
	return nil
}
