package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"hither/bench/announces"
	"hither/e2e/lab"
)

// A benchmark produces some rows of the table of speeds. The command line and the table call
// it a "work".
type benchmark struct {
	name, about string
	do          func(speedRunner) ([]row, error)
}

var benchmarks = []benchmark{
	{"gigabyte", "1 GiB between two hosts", speedRunner.gigabyte},
	{"hashing", "making a torrent of 1 GiB, and checking it", speedRunner.hashing},
	{"small-files", "10,000 files of 10 KiB between two hosts", speedRunner.smallFiles},
	{"crowd", "one seed serves 200 downloaders", speedRunner.crowd},
	{"long-link", "one connection of 200 Mbit/s with a 100 ms round trip", speedRunner.longLink},
	{"swarm", "the scenario default", speedRunner.swarm},
	{"stock-origin", "the scenario stock-origin", speedRunner.stockOrigin},
	{"ten-gigabytes", "10 GiB against 1 GiB; it needs 12 GiB of memory", speedRunner.tenGigabytes},
	{"announces", "a tracker with 1000 swarms of 1000 peers", speedRunner.announces},
}

const fastest = "the fastest"

func (c speedRunner) gigabyte() ([]row, error) {
	f, err := c.measureClients(gigabyte, nil, c.clients()...)
	if err != nil {
		return nil, err
	}
	err = c.withSwarm(gigabyte, func(ctx context.Context, s *swarm) error {
		for range c.rounds {
			err := s.withWarmMemory(func() error {
				took, cpu, err := s.copyBare(ctx)
				f.seconds.add(bare, took.Seconds())
				f.cpu.add(bare, cpu.Seconds())
				return err
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	const name = "1 GiB between two hosts"
	rival, goal := f.seconds.least(), target{bound: 0.35, of: fastest}
	return []row{
		{name, "s", f.seconds, f.seconds.over(rival), goal},
		{name, "CPU s", f.cpu, f.cpu.over(rival), goal},
	}, nil
}

// hashing leaves out Transmission, which does not say when it has checked.
func (c speedRunner) hashing() ([]row, error) {
	create, check := samples{}, samples{}
	err := c.withSwarm(gigabyte, func(ctx context.Context, s *swarm) error {
		data, err := os.ReadFile(s.content.Path())
		if err != nil {
			return err
		}
		return c.inTurn([]lab.Client{c.lab.Hither(), lab.Libtorrent, lab.LibtorrentTuned, lab.Aria2}, func(client lab.Client, who column) error {
			if who == hither {
				limit := hashBare(data, int(s.pieceKiB<<10)).Seconds()
				took, err := s.create(ctx)
				if err != nil {
					return err
				}
				create.add(bare, limit)
				check.add(bare, limit)
				create.add(hither, took.Seconds())
			}
			p := &peer{client: client, host: s.Origin, dir: s.content.Dir}
			if err := s.start(p, s.torrent.Path); err != nil {
				return err
			}
			defer p.Kill()
			err := p.finish(ctx)
			check.add(who, p.took.Seconds())
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	goal := target{bound: 1.25, of: "bare"}
	return []row{
		{"`create` of 1 GiB", "s", create, create.over(bare), goal},
		{"checking 1 GiB", "s", check, check.over(bare), goal},
	}, nil
}

// create times hither create, from the start of its process.
func (s *swarm) create(ctx context.Context) (time.Duration, error) {
	p, err := s.Origin.Start(s.lab.Command(s.dir, "create", "--json", "--force", s.content.Path(),
		"--out", filepath.Join(s.dir, "again.torrent"), "--piece-length", fmt.Sprint(s.pieceKiB, "KiB")))
	if err != nil {
		return 0, err
	}
	defer p.Kill()
	created, err := p.Event(ctx, "created")
	return created.At.Sub(p.Started), err
}

func (c speedRunner) smallFiles() ([]row, error) {
	f, err := c.measureClients(shape{sites: []int{1}, mib: 100, files: 10_000, pieceKiB: 256}, nil, c.clients()...)
	if err != nil {
		return nil, err
	}
	return []row{{"10,000 files of 10 KiB", "s", f.seconds, f.seconds.over(f.seconds.least()), target{bound: 1, of: fastest}}}, nil
}

func (c speedRunner) crowd() ([]row, error) {
	const downloaders = 200
	cpu := samples{}
	err := c.inTurn(c.clients(), func(client lab.Client, who column) error {
		return c.withSwarm(shape{sites: []int{downloaders}, mib: 256, pieceKiB: 256}, func(ctx context.Context, s *swarm) error {
			s.maxPeers = downloaders + downloaders/4
			perGiB, err := s.serveCrowd(ctx, client)
			cpu.add(who, perGiB)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return []row{{"one seed to 200 downloaders", "its CPU s per GiB", cpu, cpu.over(cpu.least()), target{bound: 1, of: "the least"}}}, nil
}

func (c speedRunner) longLink() ([]row, error) {
	link := shape{sites: []int{1}, mib: 256, pieceKiB: 256, uplink: 200, roundTrip: 100 * time.Millisecond}
	speeds := samples{}
	err := c.inTurn(c.clients(), func(client lab.Client, who column) error {
		return c.withSwarm(link, func(ctx context.Context, s *swarm) error {
			if who == hither {
				took, _, err := s.copyBare(ctx)
				if err != nil {
					return err
				}
				speeds.add(bare, s.speed(1, took))
			}
			speed, err := s.fetchFor(ctx, client, 3*s.copyTime())
			speeds.add(who, speed)
			return err
		})
	})
	if err != nil {
		return nil, err
	}
	return []row{{"256 MiB over 200 Mbit/s and 100 ms", "Mbit/s", speeds, speeds.over(bare), target{0.85, "bare", true}}}, nil
}

// fetchFor returns the speed at which one host fetches from a seed that runs the same client.
// Some clients take many minutes over a long link, so after timeout it counts what has
// arrived.
func (s *swarm) fetchFor(ctx context.Context, client lab.Client, timeout time.Duration) (float64, error) {
	if err := s.publish(ctx, client); err != nil {
		return 0, err
	}
	before, _, err := lab.CopiesEntered(s.SiteBorders, s.size())
	if err != nil {
		return 0, err
	}
	turn, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	switch err := s.download(turn, []lab.Client{client}); {
	case err == nil:
		return s.speed(1, s.peers[0].took), s.verify(ctx)
	case ctx.Err() != nil || !errors.Is(err, context.DeadlineExceeded):
		return 0, err
	}
	after, _, err := lab.CopiesEntered(s.SiteBorders, s.size())
	return s.speed(after-before, timeout), err
}

// speed returns the speed of a transfer in Mbit/s.
func (s shape) speed(copies float64, took time.Duration) float64 {
	return copies * float64(8*s.size()) / 1e6 / took.Seconds()
}

func (c speedRunner) swarm() ([]row, error) {
	return c.swarmFrom(nil, "4 sites of 8 hosts", 1.08, 0.70)
}

func (c speedRunner) stockOrigin() ([]row, error) {
	return c.swarmFrom(&lab.Libtorrent, "the same from a libtorrent origin", 1.15, 1)
}

func (c speedRunner) swarmFrom(origin *lab.Client, name string, copies, ratio float64) ([]row, error) {
	f, err := c.measureClients(usual, origin, c.lab.Hither(), lab.Libtorrent)
	if err != nil {
		return nil, err
	}
	return []row{
		{name, "copies per site", f.copies, f.copies.median(hither), target{bound: copies}},
		{name, "mean s", f.seconds, f.seconds.over(f.seconds.least()), target{bound: ratio, of: "libtorrent"}},
	}, nil
}

func (c speedRunner) tenGigabytes() ([]row, error) {
	one, err := c.measureClients(gigabyte, nil, c.lab.Hither())
	if err != nil {
		return nil, err
	}
	ten, err := c.measureClients(gigabyte.with(func(s *shape) { s.repeats = 9 }), nil, c.lab.Hither())
	if err != nil {
		return nil, err
	}
	const name = "10 GiB between two hosts"
	return []row{
		{name, "s", ten.seconds, ten.seconds.median(hither) / one.seconds.median(hither), target{bound: 11, of: "1 GiB"}},
		{name, "heap MiB", ten.heap, ten.heap.median(hither) / one.heap.median(hither), target{bound: 1.5, of: "1 GiB"}},
	}, nil
}

func (c speedRunner) announces() ([]row, error) {
	rates := samples{}
	for range c.rounds {
		results, rival, err := announces.Measure(c.lab, announces.Workload{Swarms: 1000, Size: 1000}, 3*time.Second)
		if err != nil {
			return nil, err
		}
		rates.add(hither, results[0].Rate/1000)
		rates.add(tracker, rival/1000)
	}
	return []row{{"UDP announces", "thousands per CPU s", rates, rates.over(tracker), target{1.25, "opentracker", true}}}, nil
}
