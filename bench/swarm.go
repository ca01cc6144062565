package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"hither/e2e/lab"
)

// killAt is when hosts die, after the last arrival, as a share of the time that
// the origin needs for one copy. By then they are importing, and none has finished.
const killAt = 0.3

// A swarm is one run of a scenario.
type swarm struct {
	scenario
	*lab.Topology
	lab     *lab.Lab
	dir     string
	content lab.Content
	torrent lab.Torrent

	// This limit applies to every client. Zero leaves each its default.
	maxPeers int

	seed *peer
	// These are the downloaders that have not been killed.
	peers   []*peer
	started []*lab.Process
}

// A peer is one host's part in a swarm.
type peer struct {
	*lab.Process
	client lab.Client
	host   lab.Host
	dir    string
	toKill bool

	// The peer had used this much before the first downloader started.
	idleCPU time.Duration
	took    time.Duration
}

// withSwarm sets up a scenario's network and content, and calls f. Every file is in memory, so
// that the disk does not set the pace.
func withSwarm(l *lab.Lab, sc scenario, timeout time.Duration, f func(context.Context, *swarm) error) (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	s := &swarm{scenario: sc, lab: l}
	s.dir, err = os.MkdirTemp(l.Dir, "run")
	if err != nil {
		return err
	}
	unmount, err := l.Mount(s.dir, sc.diskSize())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, unmount()) }()
	network, err := l.NewNetwork()
	if err != nil {
		return err
	}
	defer network.Close()
	defer s.stop()

	s.Topology, err = network.Build(lab.Layout{
		Sites: sc.sites, Regions: sc.regions, Uplink: sc.uplink, OriginUplink: sc.uplink, Border: sc.border, RoundTrip: sc.roundTrip,
	})
	if err != nil {
		return err
	}
	if err := s.prepare(); err != nil {
		return err
	}
	return f(ctx, s)
}

// run runs a scenario with one mix of clients.
func run(l *lab.Lab, sc scenario, t clientMix, timeout time.Duration) (r result, err error) {
	err = withSwarm(l, sc, timeout, func(ctx context.Context, s *swarm) error {
		if err := s.publish(ctx, t.origin); err != nil {
			return err
		}
		if err := s.withWarmMemory(func() error { return s.download(ctx, t.hosts) }); err != nil {
			return err
		}
		r, err = s.measure(t)
		if err != nil {
			return err
		}
		return s.verify(ctx)
	})
	return r, err
}

// diskSize returns enough bytes for every copy, and for the clients' own files.
func (s shape) diskSize() int64 {
	const ownFiles, page = 16 << 20, 4 << 10
	return (1 + s.downloaders()) * (s.size() + int64(s.files)*page + ownFiles)
}

// prepare writes the sites file, the content and its torrent.
func (s *swarm) prepare() (err error) {
	if err := os.WriteFile(s.sitesPath(), s.SitesFile, 0o644); err != nil {
		return err
	}
	s.content, err = s.makeContent(filepath.Join(s.dir, "original"))
	if err != nil {
		return err
	}
	// The tracker is named by HTTP, because aria2 speaks UDP only while its DHT is on.
	s.torrent, err = s.lab.Create(s.content, "--tracker", s.Tracker.AnnounceURL("http"), "--piece-length", fmt.Sprint(s.pieceKiB, "KiB"))
	return err
}

// publish starts the tracker and the first seed, and waits until the tracker lists the seed.
func (s *swarm) publish(ctx context.Context, client lab.Client) error {
	home, err := os.MkdirTemp(s.dir, "tracker")
	if err != nil {
		return err
	}
	tracker, err := s.Tracker.StartTracker(ctx, home, s.torrent)
	if err != nil {
		return err
	}
	s.started = append(s.started, tracker.Process)

	s.seed = &peer{client: client, host: s.Origin, dir: s.content.Dir}
	if err := s.start(s.seed, s.torrent.Path); err != nil {
		return err
	}
	if err := tracker.AwaitSeed(ctx); err != nil {
		return fmt.Errorf("%w\n%s", err, s.seed.Report())
	}
	s.seed.idleCPU, err = s.seed.CPU()
	return err
}

// download starts the hosts, and waits until those that survive have finished. Its two sleeps
// are inputs of the scenario: the time between arrivals, and the time of the kills.
func (s *swarm) download(ctx context.Context, clients []lab.Client) error {
	source := s.torrent.Path
	if s.magnet {
		source = s.torrent.Magnet()
	}
	s.peers = s.assignPeers(clients)
	for _, p := range s.peers {
		if err := s.start(p, source); err != nil {
			return err
		}
		time.Sleep(s.stagger)
	}
	if s.kill > 0 {
		time.Sleep(time.Duration(killAt * float64(s.copyTime())))
		s.killChosen()
	}
	for _, p := range s.peers {
		if err := p.finish(ctx); err != nil {
			return err
		}
	}
	return nil
}

// assignPeers makes a peer for each host. The order of arrival mixes the sites, and is the
// same in every run.
func (s *swarm) assignPeers(clients []lab.Client) (peers []*peer) {
	for _, site := range s.Hosts {
		for i, host := range site {
			peers = append(peers, &peer{
				client: clients[i%len(clients)],
				host:   host,
				dir:    filepath.Join(s.dir, host.Addr.Addr().String()),
				toKill: i < min(s.kill, len(site)-1),
			})
		}
	}
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	return peers
}

func (s *swarm) start(p *peer, source string) (err error) {
	job := lab.Job{Source: source, Dir: p.dir, MaxPeers: s.maxPeers}
	job.Home, err = os.MkdirTemp(s.dir, "home")
	if err != nil {
		return err
	}
	if p.client.Name == s.lab.Hither().Name {
		job.Flags = []string{"--sites", s.sitesPath()}
	}
	p.Process, err = p.host.Run(p.client, job)
	if err != nil {
		return err
	}
	s.started = append(s.started, p.Process)
	return nil
}

func (s *swarm) sitesPath() string { return filepath.Join(s.dir, "sites.csv") }

func (s *swarm) killChosen() {
	s.peers = slices.DeleteFunc(s.peers, func(p *peer) bool {
		if p.toKill {
			p.Kill()
		}
		return p.toKill
	})
}

func (p *peer) finish(ctx context.Context) error {
	complete, err := p.Event(ctx, "complete")
	if err != nil {
		return fmt.Errorf("%s on %s: %w\n%s", p.client.Name, p.host.Addr, err, p.Report())
	}
	p.took = complete.At.Sub(p.Started)
	return nil
}

func (s *swarm) verify(ctx context.Context) error {
	for _, p := range s.peers {
		if err := p.AwaitContent(ctx, s.content, p.dir); err != nil {
			return fmt.Errorf("the copy that %s made is not intact: %w", p.client.Name, err)
		}
	}
	return nil
}

func (s *swarm) stop() {
	for _, process := range s.started {
		process.Kill()
	}
}
