package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"hither/e2e/lab"
)

// A shape describes the network and the content of a run.
type shape struct {
	sites    []int    // Each site has this many downloaders. The origin has a site of its own.
	mib      int64    // This is the size of the content.
	pieceKiB int64    // This is the length of a piece.
	uplink   lab.Mbit // This limits what each host sends.
	border   lab.Mbit // This limits what enters each site.

	files     int           // The content is cut into this many files, if it is not zero.
	repeats   int           // The content is repeated this many times under other names.
	roundTrip time.Duration // This is the round trip between the origin and the sites.
}

// usual is the shape of most scenarios.
var usual = shape{sites: []int{8, 8, 8, 8}, mib: 64, pieceKiB: 256, uplink: 40}

// gigabyte is two hosts with no speed limit between them.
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

// A scenario is a shape, and what happens in it during a run.
type scenario struct {
	name, about string
	shape

	regions int           // The sites are divided among this many regions, if it is not zero.
	stagger time.Duration // This is the time between two hosts' arrivals.
	kill    int           // This many hosts of each site are killed, but never the last one.
	magnet  bool          // The hosts start from a magnet link.

	stockOrigin bool // Hither's swarm has libtorrent as its first seed.
	mixed       bool // A third of Hither's swarm runs libtorrent, and another third aria2.
	tuned       bool // libtorrent is also measured with its preset for fast seeds.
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

// A clientMix says which programs the hosts of one run use.
type clientMix struct {
	origin lab.Client
	// The hosts of each site take these in turn.
	hosts []lab.Client
}

func only(client lab.Client) clientMix { return clientMix{client, []lab.Client{client}} }

func (t clientMix) String() string {
	var names []string
	for _, client := range t.hosts {
		names = append(names, client.Name)
	}
	return strings.Join(names, "+")
}

// clientMixes returns Hither's mix, followed by those that it is compared with.
func (sc scenario) clientMixes(hither lab.Client) []clientMix {
	ours := only(hither)
	if sc.stockOrigin {
		ours.origin = lab.Libtorrent
	}
	if sc.mixed {
		ours.hosts = append(ours.hosts, lab.Libtorrent, lab.Aria2)
	}
	if sc.tuned {
		return []clientMix{ours, only(lab.Libtorrent), only(lab.LibtorrentTuned)}
	}
	return []clientMix{ours, only(lab.Libtorrent)}
}

// packages returns what must be installed.
func (sc scenario) packages(hither lab.Client) []lab.Package {
	packages := []lab.Package{lab.IPRoute, lab.NFTables, lab.OpenTracker}
	for _, t := range sc.clientMixes(hither) {
		for _, client := range append(slices.Clone(t.hosts), t.origin) {
			packages = append(packages, client.Packages...)
		}
	}
	return packages
}
