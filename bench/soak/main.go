// Soak keeps three daemons and a tracker under churn, and fails unless their memory,
// goroutines and descriptors stay flat.
//
// It needs Linux and root, and stays on the loopback device of a network namespace
// that has no route out.
//
//	go run ./bench/soak [--duration 20m]
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
)

// minDuration lets the tracker start to forget peers within the first quarter.
const minDuration = 4 * peerLifetime

func main() {
	duration := pflag.Duration("duration", 20*time.Minute, "keep up the churn for `TIME`")
	pflag.Parse()
	if *duration < minDuration || pflag.NArg() > 0 {
		fmt.Fprintf(os.Stderr, "soak: it takes no arguments, and a --duration of %v or more\n", minDuration)
		os.Exit(2)
	}
	os.Exit(lab.Main(func(l *lab.Lab) int {
		if err := soak(l, *duration); err != nil {
			fmt.Fprintln(os.Stderr, "soak:", err)
			return 1
		}
		return 0
	}))
}

func soak(l *lab.Lab, duration time.Duration) error {
	if !l.Isolated {
		return fmt.Errorf("%w; run it as root on Linux", lab.ErrNoNamespaces)
	}
	f := &fleet{Lab: l}
	defer f.stop()
	if err := f.start(); err != nil {
		return errors.Join(err, f.reports())
	}
	c := &churn{fleet: f, until: time.Now().Add(duration)}
	work, ctx := errgroup.WithContext(context.Background())
	c.start(ctx, work)
	for _, s := range f.servers {
		work.Go(func() error { return s.watch(ctx, c.until) })
	}
	if err := work.Wait(); err != nil {
		return errors.Join(err, f.reports())
	}
	fmt.Printf("In %v: %v\n\n", duration, c)
	return report(os.Stdout, f.servers)
}
