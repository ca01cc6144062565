package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"hither/e2e/lab"
)

// The benchmark alternates many short turns with and without the shield, so that changes in
// the machine's speed cancel out of the ratio.
const (
	// The ratio of one pair varies by a tenth, which is more than the cost to be measured.
	pairs = 120
	turn  = 400 * time.Millisecond
	// gap is the pause before each turn. It lets a shield finish starting or ending, which is
	// not part of the cost of watching.
	gap = 200 * time.Millisecond
)

// throughput sends TCP through the gateway as fast as the processors allow. No link is
// shaped, since that would hide the shield's cost.
func throughput(ctx context.Context, l *lab.Lab) error {
	network, err := l.NewNetwork()
	if err != nil {
		return err
	}
	defer network.Close()
	var sites [2]*lab.Site
	var hosts [2]lab.Host
	for i, prefix := range []string{"10.0.1.0/24", "10.0.2.0/24"} {
		sites[i], err = network.AddSite(netip.MustParsePrefix(prefix), 0)
		if err == nil {
			hosts[i], err = sites[i].AddHost(0)
		}
		if err != nil {
			return err
		}
	}
	source, err := hosts[1].Listen()
	if err != nil {
		return err
	}
	defer source.Close()
	go sendForever(source)

	// These are the rates without the shield and with it.
	var rates [2][]float64
	var ratios []float64
	for pair := range pairs {
		for i := range 2 {
			watched := (pair + i) % 2
			rate, err := measure(ctx, l, sites[0], hosts, watched == 1)
			if err != nil {
				return err
			}
			rates[watched] = append(rates[watched], rate)
		}
		ratios = append(ratios, rates[1][pair]/rates[0][pair])
	}
	printRow("other traffic while it watches (Gbit/s)", median(rates[0]), median(rates[1]), median(ratios))
	slices.Sort(ratios)
	// This is two standard deviations of the median's rank.
	low := pairs/2 - int(math.Ceil(math.Sqrt(pairs)))
	fmt.Printf("\nThat ratio is the median of %d pairs. Its 95%% confidence interval is %.3f to %.3f.\n", pairs, ratios[low], ratios[pairs-1-low])
	return nil
}

func sendForever(l net.Listener) {
	chunk := make([]byte, 256<<10)
	for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
		for err == nil {
			_, err = conn.Write(chunk)
		}
		conn.Close()
	}
}

// measure returns the rate of one download, in Gbit/s.
func measure(ctx context.Context, l *lab.Lab, inside *lab.Site, hosts [2]lab.Host, watched bool) (rate float64, err error) {
	if watched {
		shield, err := l.StartShield(ctx, inside, l.Dir)
		if err != nil {
			return 0, err
		}
		defer func() {
			if shield.Signal(syscall.SIGTERM) == nil {
				// Kill ends a shield that has not exited when ctx ends.
				_, _ = shield.Wait(ctx)
			}
			shield.Kill()
		}()
	}
	time.Sleep(gap)
	conn, err := hosts[0].Dial(ctx, "tcp", hosts[1].Addr.String())
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	began, total := time.Now(), 0
	err = conn.SetDeadline(began.Add(turn))
	for chunk, n := make([]byte, 256<<10), 0; err == nil; total += n {
		n, err = io.ReadAtLeast(conn, chunk, 1)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, err
	}
	return float64(total) * 8 / time.Since(began).Seconds() / 1e9, nil
}
