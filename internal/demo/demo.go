// Package demo runs a small real fleet and a small real swarm on loopback, and counts what
// crosses the borders between their sites.
package demo

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/engine"
	"hither/internal/wire/metainfo"
)

const (
	// HostsPerSite is the size of each site.
	HostsPerSite = 5
	// MaxSize keeps a run short, and the hosts' copies within a few GiB of disk.
	MaxSize = 256 << 20

	// Every host's uplink carries one copy in copyTime, or minUplink if that is
	// more. Without a limit loopback is so fast that the first seed serves everyone.
	copyTime  = 4 * time.Second
	minUplink = 128 << 10
)

// Sites are the places of the downloading hosts. The first seed is outside them all.
var Sites = []string{"berlin", "lagos", "osaka"}

// loopback is the one address that every system has. So the hosts share it, and
// tell each other their sites as hosts started with --site do.
var loopback = netip.MustParseAddr("127.0.0.1")

// A Result is what one run measured.
type Result struct {
	// Entered is, for each of Sites, the bytes that its hosts read from outside it.
	Entered  []int64
	MeanTime time.Duration
}

// Run spreads the content at path, which info describes, to every host. The
// copies are verified as they arrive, and removed at the end.
func Run(ctx context.Context, path string, info *metainfo.Info, policy swarm.Policy) (Result, error) {
	dir, err := os.MkdirTemp("", "hither-demo-")
	if err != nil {
		return Result{}, err
	}
	defer os.RemoveAll(dir)
	policy.UploadLimit = max(int64(float64(info.Size())/copyTime.Seconds()), minUplink)

	var hosts []*engine.Torrent
	var peers []string
	for i := range 1 + len(Sites)*HostsPerSite {
		site, own := "origin", filepath.Join(dir, strconv.Itoa(i))
		if i > 0 {
			site = Sites[(i-1)%len(Sites)]
		}
		cfg := agent.Defaults()
		cfg.Listen, cfg.State, cfg.Policy = netip.AddrPortFrom(loopback, 0), filepath.Join(dir, "state"), policy
		cfg.Places.Site, cfg.DHT.Off = place.Place{Network: site}, true
		client, err := agent.Open(cfg)
		if err != nil {
			return Result{}, err
		}
		defer client.Close()
		var t *engine.Torrent
		if i == 0 {
			t, err = client.Share(path, info, agent.ShareOptions{})
		} else {
			t, err = download(client, info, own, peers)
		}
		if err != nil {
			return Result{}, err
		}
		hosts = append(hosts, t)
		peers = append(peers, client.Addr().String())
	}
	return measure(ctx, hosts)
}

func download(client *agent.Client, info *metainfo.Info, dir string, peers []string) (*engine.Torrent, error) {
	source := agent.Source{Info: info, Magnet: metainfo.Magnet{Hash: info.Hash, HashV2: info.HashV2}}
	d, err := client.Start(info.Name, source, agent.Options{Dir: dir, Peers: peers, Seed: true})
	if err != nil {
		return nil, err
	}
	return d.Torrent(), nil
}

// measure waits for every host. The first is the origin.
func measure(ctx context.Context, hosts []*engine.Torrent) (Result, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	began := time.Now()
	times := make(chan time.Duration, len(hosts))
	for i, h := range hosts {
		go func() {
			select {
			case <-h.Complete():
				if i > 0 {
					times <- time.Since(began)
				}
			case <-h.Done():
			}
			<-h.Done()
			fail(fmt.Errorf("a host stopped: %w", cmp.Or(h.Err(), context.Canceled)))
		}()
	}

	downloaders := hosts[1:]
	result := Result{Entered: make([]int64, len(Sites))}
	for range downloaders {
		select {
		case took := <-times:
			result.MeanTime += took / time.Duration(len(downloaders))
		case <-ctx.Done():
			return Result{}, context.Cause(ctx)
		}
	}
	for i, h := range downloaders {
		result.Entered[i%len(Sites)] += h.Status().Received[place.World]
	}
	return result, nil
}
