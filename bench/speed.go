package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"hither/e2e/lab"
)

// A speedRunner runs the benchmarks for the table of speeds.
type speedRunner struct {
	lab     *lab.Lab
	rounds  int
	timeout time.Duration
}

// speed runs the chosen benchmarks, and prints the rows of each as soon as it has them.
func speed(l *lab.Lab, opt options) error {
	c := speedRunner{l, opt.rounds, opt.timeout}
	packages := []lab.Package{lab.IPRoute, lab.NFTables, lab.OpenTracker}
	for _, client := range c.clients() {
		packages = append(packages, client.Packages...)
	}
	if err := lab.Need(packages...); err != nil {
		return err
	}
	// A file that cannot be written should fail now, and not after the first benchmark.
	if err := writeRows(opt.write, nil); err != nil {
		return err
	}
	fmt.Print(tableHeader)
	for _, w := range opt.benchmarks {
		rows, err := w.do(c)
		if err != nil {
			return fmt.Errorf("%s: %w", w.name, err)
		}
		for _, r := range rows {
			fmt.Print(r)
		}
		if err := writeRows(opt.write, rows); err != nil {
			return err
		}
	}
	return nil
}

func writeRows(path string, rows []row) error {
	if path == "" {
		return nil
	}
	old, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	page, err := update(string(old), rows)
	if err != nil {
		return fmt.Errorf("cannot write to %s: %w", path, err)
	}
	return os.WriteFile(path, []byte(page), 0o644)
}

func (c speedRunner) clients() []lab.Client {
	return []lab.Client{c.lab.Hither(), lab.Libtorrent, lab.LibtorrentTuned, lab.Aria2, lab.Transmission}
}

// A client whose turn takes more than maxSlowdown times as long as Hither's is left out of the
// later rounds, to save time.
const maxSlowdown = 8

// inTurn gives each client a turn in each round, so that changes in the machine's speed affect
// all alike. Hither must be among the clients.
func (c speedRunner) inTurn(clients []lab.Client, turn func(lab.Client, column) error) error {
	clients = slices.Clone(clients)
	for range c.rounds {
		took := map[column]time.Duration{}
		for _, client := range clients {
			who, began := column(client.Name), time.Now()
			if err := turn(client, who); err != nil {
				return fmt.Errorf("%s: %w", who, err)
			}
			took[who] = time.Since(began)
		}
		clients = slices.DeleteFunc(clients, func(client lab.Client) bool { return took[column(client.Name)] > maxSlowdown*took[hither] })
	}
	return nil
}

func (c speedRunner) withSwarm(s shape, f func(context.Context, *swarm) error) error {
	return withSwarm(c.lab, scenario{shape: s}, c.timeout, f)
}

// figures holds the measures on which the clients are compared.
type figures struct{ seconds, cpu, copies, heap samples }

// measureClients makes each client fetch from a seed that runs the same client, or from origin
// if that is not nil.
func (c speedRunner) measureClients(s shape, origin *lab.Client, clients ...lab.Client) (figures, error) {
	f := figures{samples{}, samples{}, samples{}, samples{}}
	return f, c.inTurn(clients, func(client lab.Client, who column) error {
		t := only(client)
		if origin != nil {
			t.origin = *origin
		}
		r, err := run(c.lab, scenario{shape: s}, t, c.timeout)
		f.seconds.add(who, r.MeanSeconds)
		f.cpu.add(who, r.CPUSeconds)
		f.copies.add(who, r.CopiesPerSite)
		f.heap.add(who, r.HeapMiB)
		return err
	})
}
