// Calls measures whether the cost of each call of the daemon's API follows the work that it
// asks for. It makes each call on a small daemon and on a large one, in the same run.
//
// It needs Linux and root, and stays on the loopback device of a network namespace
// that has no route out.
//
//	go run ./bench/calls
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"hither/e2e/lab"
)

// rounds is how often each call is made. The median is reported, so that a round in which the
// daemon saves its state or collects garbage does not count.
const rounds = 101

func main() {
	torrents := pflag.Int("torrents", 10_000, "give the large daemon `N` torrents, half of them queued")
	files := pflag.Int("files", 100_000, "give the large daemon's big torrent `N` files")
	pflag.Parse()
	os.Exit(lab.Main(func(l *lab.Lab) int {
		if err := bench(l, *torrents, *files); err != nil {
			fmt.Fprintln(os.Stderr, "calls:", err)
			return 1
		}
		return 0
	}))
}

func bench(l *lab.Lab, torrents, files int) (err error) {
	if !l.Isolated {
		return fmt.Errorf("%w; run it as root on Linux", lab.ErrNoNamespaces)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Minute)
	defer cancel()
	const smaller = 100
	var daemons [2]*daemon
	for i, divisor := range []int{smaller, 1} {
		daemons[i], err = start(ctx, l)
		if err != nil {
			return err
		}
		defer daemons[i].close()
		if err := daemons[i].fill(ctx, torrents/divisor, files/divisor); err != nil {
			return err
		}
	}
	fmt.Printf("| call | ms with %d torrents and %d files | with %d and %d | ratio |\n|---|--:|--:|--:|\n", torrents/smaller, files/smaller, torrents, files)
	for _, c := range calls {
		small, smallErr := daemons[0].median(ctx, c)
		large, largeErr := daemons[1].median(ctx, c)
		if err := errors.Join(smallErr, largeErr); err != nil {
			return fmt.Errorf("%s: %w", c.name, err)
		}
		fmt.Printf("| %s | %.2f | %.2f | %.1f |\n", c.name, 1000*small.Seconds(), 1000*large.Seconds(), float64(large)/float64(small))
	}
	small, smallErr := daemons[0].Descriptors()
	large, largeErr := daemons[1].Descriptors()
	fmt.Printf("| open descriptors | %d | %d | %.1f |\n", len(small), len(large), float64(len(large))/float64(len(small)))
	return errors.Join(smallErr, largeErr)
}

func (d *daemon) median(ctx context.Context, c call) (time.Duration, error) {
	var times []time.Duration
	for round := range rounds {
		method, path, body := c.request(d, round)
		began := time.Now()
		if err := d.send(ctx, method, path, body); err != nil {
			return 0, err
		}
		times = append(times, time.Since(began))
		if c.isSlow && round >= slowRounds-1 {
			break
		}
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}
