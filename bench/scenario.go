package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"hither/e2e/lab"
)

// A shape is the network and the content.
type shape struct {
	sites    []int    // downloading hosts in each; the origin has a site to itself
	mib      int64    // size of the content
	pieceKiB int64    // length of a piece
	uplink   lab.Mbit // out of each host
	border   lab.Mbit // into each site

	files     int           // that the content is cut into, if more than one
	repeats   int           // times that the content comes again, under other names
	roundTrip time.Duration // between the origin and the sites
}

// usual is the shape of a scenario that says nothing else.
var usual = shape{sites: []int{8, 8, 8, 8}, mib: 64, pieceKiB: 256, uplink: 40}

// gigabyte is two hosts with nothing to slow them.
var gigabyte = shape{sites: []int{1}, mib: 1024, pieceKiB: 1024}

func (s shape) size() int64 { return s.mib << 20 * int64(1+s.repeats) }

func (s shape) downloaders() (n int64) {
	for _, hosts := range s.sites {
		n += int64(hosts)
	}
	return n
}

// makeContent writes the content in dir.
func (s shape) makeContent(dir string) (lab.Content, error) {
	if s.files == 0 && s.repeats == 0 {
		return lab.NewContent(dir, lab.Files{"content.bin": s.size()})
	}
	const perFolder = 100
	files, n, size := lab.Files{}, int64(max(s.files, 1)), s.mib<<20
	for i := range n {
		files[fmt.Sprintf("content/%d/%d", i/perFolder, i)] = size*(i+1)/n - size*i/n
	}
	content, err := lab.NewContent(dir, files)
	if err != nil {
		return content, err
	}
	return content.Repeat(s.repeats)
}

// copyTime is how long the origin needs to send one copy, or 0 with no limit.
func (s shape) copyTime() time.Duration {
	if s.uplink == 0 {
		return 0
	}
	return time.Duration(float64(8*s.size()) / (1e6 * float64(s.uplink)) * float64(time.Second))
}

// A scenario is one piece of work for a swarm.
type scenario struct {
	name, about string
	shape

	regions int           // the sites are dealt into this many, if any
	stagger time.Duration // between two arrivals
	kill    int           // hosts of each site that die, as long as one is left
	magnet  bool          // hosts start from a link

	stockOrigin bool // Hither's swarm has libtorrent as its first seed
	mixed       bool // and as a third of its hosts, with aria2 as another
	tuned       bool // libtorrent also runs with its preset for fast seeds
}

var scenarios = []scenario{
	{name: "default", about: "4 sites of 8 hosts with 40 Mbit/s uplinks fetch 64 MiB from one origin", shape: usual},
	{name: "magnet", about: "the hosts start from a magnet link", shape: usual, magnet: true},
	{name: "border", about: "60 Mbit/s can enter each site", shape: usual.with(func(s *shape) { s.border = 60 })},
	{name: "stagger", about: "the hosts arrive half a second apart", shape: usual, stagger: 500 * time.Millisecond},
	{name: "kill", about: "3 hosts of each site get SIGKILL part of the way through", shape: usual, kill: 3},
	{name: "uneven", about: "sites of 16, 8, 4, 2, 1 and 1 hosts", shape: usual.with(func(s *shape) { s.sites = []int{16, 8, 4, 2, 1, 1} })},
	{name: "regions", about: "the sites lie in 2 regions, which are borders too", shape: usual, regions: 2},
	{name: "stock-origin", about: "the origin runs libtorrent", shape: usual, stockOrigin: true},
	{name: "mixed", about: "Hither, libtorrent and aria2 share each site", shape: usual, mixed: true},
	{name: "gigabyte", about: "one host fetches 1 GiB with no speed limit", shape: gigabyte, tuned: true},
}

func (s shape) with(change func(*shape)) shape {
	change(&s)
	return s
}

// A team is the programs of one run.
type team struct {
	origin lab.Client
	hosts  []lab.Client // dealt round within each site
}

func only(client lab.Client) team { return team{client, []lab.Client{client}} }

func (t team) String() string {
	var names []string
	for _, client := range t.hosts {
		names = append(names, client.Name)
	}
	return strings.Join(names, "+")
}

// teams returns Hither's team, and then those that it is compared with.
func (sc scenario) teams(hither lab.Client) []team {
	ours := only(hither)
	if sc.stockOrigin {
		ours.origin = lab.Libtorrent
	}
	if sc.mixed {
		ours.hosts = append(ours.hosts, lab.Libtorrent, lab.Aria2)
	}
	if sc.tuned {
		return []team{ours, only(lab.Libtorrent), only(lab.LibtorrentTuned)}
	}
	return []team{ours, only(lab.Libtorrent)}
}

// packages returns what must be installed.
func (sc scenario) packages(hither lab.Client) []lab.Package {
	packages := []lab.Package{lab.IPRoute, lab.NFTables, lab.OpenTracker}
	for _, t := range sc.teams(hither) {
		for _, client := range append(slices.Clone(t.hosts), t.origin) {
			packages = append(packages, client.Packages...)
		}
	}
	return packages
}
