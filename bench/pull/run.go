package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/e2e/lab"
	"hither/internal/base/sleep"
)

const (
	// link is slow enough that the links set the pace, and not the processor.
	link lab.Mbit = 30
	// killAfter is about a third of the way through a pull of the usual size. It scales with the size.
	killAfter = 4 * time.Second
	// diskSize only bounds a run's files. It is large so that no store runs short of free space.
	diskSize = 16 << 30
	// mirrorAddr can be the same on every host, because each has a loopback device of its own.
	mirrorAddr = "127.0.0.1:6882"
)

// A route is the way by which clients reach the origin.
type route uint8

const (
	direct route = iota
	throughMirrors
)

// A run is one pull by all the hosts of a scenario.
type run struct {
	scenario
	*lab.Topology
	via     route
	lab     *lab.Lab
	dir     string
	origin  origin
	members []*member // They are in the order in which they start.
}

// A member is one host's part in a run.
type member struct {
	lab.Host
	home   string
	toKill bool
	daemon *lab.Process // A direct run has none.
	took   time.Duration
}

// A result has the traffic of a run in copies of the content, and the mean time of the hosts that survive.
type result struct{ perSite, worstSite, perRegion, fromOrigin, seconds float64 }

// measure does a run on a new network. Every file is in memory, so that the disk does not set the pace.
func measure(l *lab.Lab, sc scenario, via route, timeout time.Duration) (_ result, err error) {
	ctx, cancel := context.WithTimeout(context.Background(), timeout)
	defer cancel()
	r := &run{scenario: sc, via: via, lab: l}
	r.dir, err = os.MkdirTemp(l.Dir, "run")
	if err != nil {
		return result{}, err
	}
	unmount, err := l.Mount(r.dir, diskSize)
	if err != nil {
		return result{}, err
	}
	defer func() { err = errors.Join(err, unmount()) }()
	network, err := l.NewNetwork()
	if err != nil {
		return result{}, err
	}
	defer network.Close()
	if err := r.addHosts(network); err != nil {
		return result{}, err
	}
	r.origin, err = sc.startOrigin(ctx, r.Origin, r.dir)
	if err != nil {
		return result{}, err
	}
	defer r.origin.Kill()
	if via == throughMirrors {
		defer r.stopFleet()
		if err := r.startFleet(ctx); err != nil {
			return result{}, err
		}
	}
	if err := r.pullAll(ctx); err != nil {
		return result{}, err
	}
	return r.result()
}

func (r *run) addHosts(network *lab.Network) (err error) {
	r.Topology, err = network.Build(lab.Layout{
		Sites: slices.Repeat([]int{r.hosts}, r.sites), Regions: r.regions, Uplink: link, Downlink: link, OriginUplink: r.originUplink,
	})
	if err != nil {
		return err
	}
	for _, site := range r.Hosts {
		for i, host := range site {
			m := &member{Host: host, home: filepath.Join(r.dir, host.Addr.Addr().String()), toKill: i < min(r.kill, len(site)-1)}
			if err := os.MkdirAll(m.copyDir(), 0o755); err != nil {
				return err
			}
			r.members = append(r.members, m)
		}
	}
	shuffle(r.members)
	return nil
}

func (m *member) copyDir() string { return filepath.Join(m.home, "copy") }

// startFleet starts a daemon on every host, and waits until they all know each other.
func (r *run) startFleet(ctx context.Context) error {
	key, sites := filepath.Join(r.dir, "fleet.key"), filepath.Join(r.dir, "sites.csv")
	if out, err := r.lab.Command(r.dir, "fleet", "key", key).CombinedOutput(); err != nil {
		return fmt.Errorf("cannot make the fleet's key: %w: %s", err, out)
	}
	if err := os.WriteFile(sites, r.SitesFile, 0o644); err != nil {
		return err
	}
	flags := []string{"--sites", sites, "--fleet-key", key, "--join", r.members[0].Addr.String(), "--mirror", mirrorAddr, "--origin", "http://" + r.Origin.Addr.String()}
	for _, m := range r.members {
		var err error
		m.daemon, err = m.Start(r.lab.Node(m.Addr, lab.Job{Home: m.home, Flags: flags}, "daemon", "--dir", filepath.Join(m.home, "content")))
		if err != nil {
			return err
		}
		if _, err := m.daemon.Event(ctx, "listening"); err != nil {
			return fmt.Errorf("%w\n%s", err, m.daemon.Report())
		}
	}
	for _, m := range r.members {
		if err := lab.Poll(ctx, func() bool { return r.knowsAll(ctx, m) }); err != nil {
			return fmt.Errorf("waiting for %s to know every member: %w\n%s", m.Addr, err, m.daemon.Report())
		}
	}
	return nil
}

func (r *run) knowsAll(ctx context.Context, m *member) bool {
	list, err := m.Start(r.lab.Command(m.home, "fleet", "--json", "--state", filepath.Join(m.home, "state")))
	if err != nil {
		return false
	}
	defer list.Kill()
	_, err = list.Wait(ctx)
	return err == nil && strings.Count(list.Stdout.String(), `"address"`) == len(r.members)
}

func (r *run) stopFleet() {
	for _, m := range r.members {
		if m.daemon != nil {
			m.daemon.Kill()
		}
	}
}

// pullAll runs every host's client, and stops them all if one fails.
func (r *run) pullAll(ctx context.Context) error {
	pulls, ctx := errgroup.WithContext(ctx)
	for i, m := range r.members {
		pulls.Go(func() error {
			sleep.For(ctx, time.Duration(i)*r.stagger)
			return r.pull(ctx, m)
		})
	}
	return pulls.Wait()
}

func (r *run) pull(ctx context.Context, m *member) error {
	client, err := m.Start(r.origin.client(m.copyDir(), r.via))
	if err != nil {
		return err
	}
	defer client.Kill()
	if m.toKill {
		sleep.For(ctx, killAfter*time.Duration(r.mib)/usualMiB)
		m.daemon.Kill()
		return nil
	}
	status, err := client.Wait(ctx)
	m.took = time.Since(client.Started)
	if err == nil && status != 0 {
		err = fmt.Errorf("the client ended with status %d", status)
	}
	if err != nil {
		return fmt.Errorf("on %s: %w\n%s", m.Addr, err, client.Report())
	}
	return nil
}

// result reads the counters, which include the little traffic by which the fleet has formed, and verifies every copy.
func (r *run) result() (res result, err error) {
	var siteErr, regionErr error
	res.perSite, res.worstSite, siteErr = lab.CopiesEntered(r.SiteBorders, r.size())
	res.perRegion, _, regionErr = lab.CopiesEntered(r.RegionBorders, r.size())
	sent, err := r.OriginBorder.Traffic()
	res.fromOrigin = float64(sent.Out) / float64(r.size())
	survivors := slices.DeleteFunc(slices.Clone(r.members), func(m *member) bool { return m.toKill })
	for _, m := range survivors {
		res.seconds += m.took.Seconds() / float64(len(survivors))
		err = errors.Join(err, r.origin.verify(m.copyDir()))
	}
	return res, errors.Join(siteErr, regionErr, err)
}

func (s shape) size() int64 { return int64(s.mib) << 20 }
