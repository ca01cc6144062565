package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"hither/e2e/lab"
)

// A contest runs works for the table of speeds.
type contest struct {
	lab     *lab.Lab
	rounds  int
	timeout time.Duration
}

// speed does the works, and prints the rows of each as soon as it has them.
func speed(l *lab.Lab, opt options) error {
	c := contest{l, opt.rounds, opt.timeout}
	packages := []lab.Package{lab.IPRoute, lab.NFTables, lab.OpenTracker}
	for _, client := range c.clients() {
		packages = append(packages, client.Packages...)
	}
	if err := lab.Need(packages...); err != nil {
		return err
	}
	if err := writeRows(opt.write, nil); err != nil { // fail now, and not after the first work
		return err
	}
	fmt.Print(tableHeader)
	for _, w := range opt.works {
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

func (c contest) clients() []lab.Client {
	return []lab.Client{c.lab.Hither(), lab.Libtorrent, lab.LibtorrentTuned, lab.Aria2, lab.Transmission}
}

// outpaced is how many times as long as Hither's a turn may take, for its client to get another.
const outpaced = 8

// inTurn gives each client a turn in each round, so that the machine's moods fall on all
// alike. Hither must be among them.
func (c contest) inTurn(clients []lab.Client, turn func(lab.Client, column) error) error {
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
		clients = slices.DeleteFunc(clients, func(client lab.Client) bool { return took[column(client.Name)] > outpaced*took[hither] })
	}
	return nil
}

func (c contest) stage(s shape, play func(context.Context, *swarm) error) error {
	return stage(c.lab, scenario{shape: s}, c.timeout, play)
}

// figures are what several clients' results have to compare.
type figures struct{ seconds, cpu, copies, heap samples }

// race has each client fetch from its own kind, or from origin if that is not nil.
func (c contest) race(s shape, origin *lab.Client, clients ...lab.Client) (figures, error) {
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
