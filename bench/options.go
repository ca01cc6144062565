package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"hither/e2e/lab"
)

// maxSites is how many sites have a number that fits in a byte of an address.
const maxSites = 255

const usage = `Usage: go run ./bench [flags] [SCENARIO...]
       go run ./bench --speed [--rounds N] [--write FILE] [WORK...]

Runs Hither and libtorrent back to back in a real swarm, and prints what crossed
each border and how long it took. It fails unless every copy is intact. Times are
noisy: use an idle machine, and compare the ratios.

Examples:
  go run ./bench default
  go run ./bench kill regions --sites 4,4,4,4 --mib 16 --piece-kib 64 --uplink 20

Scenarios (all of them, if none is named):
`

type options struct {
	scenarios []scenario
	timeout   time.Duration
	json      bool

	speed      bool
	benchmarks []benchmark
	rounds     int
	write      string
}

// parseOptions reads the command line. For --help, it writes the usage to help and returns
// pflag.ErrHelp.
func parseOptions(args []string, help io.Writer) (options, error) {
	var opt options
	var given shape
	flags := pflag.NewFlagSet("bench", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.IntSliceVar(&given.sites, "sites", nil, "hosts in each site, as a `LIST` like 8,8,4")
	flags.Int64Var(&given.mib, "mib", 0, "size of the content, in `MiB`")
	flags.Int64Var(&given.pieceKiB, "piece-kib", 0, "length of a piece, in `KiB`")
	flags.Float64Var((*float64)(&given.uplink), "uplink", 0, "`Mbit/s` out of each host; 0 for no limit")
	flags.Float64Var((*float64)(&given.border), "border", 0, "`Mbit/s` into each site; 0 for no limit")
	flags.DurationVar(&opt.timeout, "timeout", 5*time.Minute, "give up on a run after this `TIME`")
	flags.BoolVar(&opt.json, "json", false, "print one JSON object for each run, and no table")
	flags.BoolVar(&opt.speed, "speed", false, "measure every client, and the machine's limits, on the works")
	flags.IntVar(&opt.rounds, "rounds", 3, "with --speed, show the median of `N` runs")
	flags.StringVar(&opt.write, "write", "", "with --speed, also put the rows into the table of this Markdown `FILE`")
	flags.Usage = func() {
		fmt.Fprint(help, usage)
		for _, sc := range scenarios {
			fmt.Fprintf(help, "  %-13s %s\n", sc.name, sc.about)
		}
		fmt.Fprint(help, "\nWorks, with --speed (all of them, if none is named):\n")
		for _, w := range benchmarks {
			fmt.Fprintf(help, "  %-13s %s\n", w.name, w.about)
		}
		fmt.Fprint(help, "\nFlags (the first five replace what a scenario says):\n", flags.FlagUsages())
	}
	if err := flags.Parse(args); err != nil {
		return opt, err
	}

	var err error
	if wrong := misplaced(flags, opt.speed); wrong != "" {
		return opt, fmt.Errorf("--%s does not go with --speed=%t", wrong, opt.speed)
	}
	if opt.speed {
		if opt.rounds < 1 {
			return opt, errors.New("--rounds must be 1 or more")
		}
		opt.benchmarks, err = choose(benchmarks, func(w benchmark) string { return w.name }, flags.Args())
		return opt, err
	}
	opt.scenarios, err = choose(scenarios, func(sc scenario) string { return sc.name }, flags.Args())
	if err != nil {
		return opt, err
	}
	for i := range opt.scenarios {
		s := &opt.scenarios[i].shape
		replace(flags, "sites", &s.sites, given.sites)
		replace(flags, "mib", &s.mib, given.mib)
		replace(flags, "piece-kib", &s.pieceKiB, given.pieceKiB)
		replace(flags, "uplink", &s.uplink, given.uplink)
		replace(flags, "border", &s.border, given.border)
		if err := s.check(); err != nil {
			return opt, err
		}
	}
	return opt, nil
}

// misplaced returns a flag that was given, but belongs to the other mode.
func misplaced(flags *pflag.FlagSet, speed bool) (name string) {
	flags.Visit(func(f *pflag.Flag) {
		if forSpeed := f.Name == "rounds" || f.Name == "write"; forSpeed != speed && f.Name != "speed" && f.Name != "timeout" {
			name = f.Name
		}
	})
	return name
}

// choose returns the elements of all that have these names, or every element if no name is
// given.
func choose[T any](all []T, nameOf func(T) string, names []string) ([]T, error) {
	if len(names) == 0 {
		return slices.Clone(all), nil
	}
	var chosen []T
	for _, name := range names {
		i := slices.IndexFunc(all, func(t T) bool { return nameOf(t) == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no %q to run; --help lists what there is", name)
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// replace sets a field to the value of a flag, if the user gave that flag.
func replace[T any](flags *pflag.FlagSet, name string, field *T, value T) {
	if flags.Changed(name) {
		*field = value
	}
}

// check validates the shape, except for the piece length, which hither create validates.
func (s shape) check() error {
	switch {
	case len(s.sites) == 0 || len(s.sites) > maxSites || slices.Min(s.sites) < 1 || slices.Max(s.sites) > lab.MaxHosts:
		return fmt.Errorf("--sites must list up to %d sites, each of 1 to %d hosts", maxSites, lab.MaxHosts)
	case s.mib < 1:
		return errors.New("--mib must be 1 or more")
	case !(s.uplink >= 0 && s.border >= 0):
		return errors.New("--uplink and --border must be 0 or more")
	}
	return nil
}
