// Package demo runs a small real swarm on loopback, and counts what crosses the
// borders between its sites.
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

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/engine"
	"hither/internal/locate"
	"hither/internal/store"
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
		spec := engine.Spec{Hash: info.Hash, Info: info, Peers: peers, Seed: true}
		site := "origin"
		spec.Open = func(context.Context, *metainfo.Info) (engine.Storage, error) { return store.OpenComplete(path, info) }
		if i > 0 {
			site = Sites[(i-1)%len(Sites)]
			spec.Open = func(ctx context.Context, _ *metainfo.Info) (engine.Storage, error) {
				return store.Open(ctx, filepath.Join(dir, strconv.Itoa(i)), info, store.Options{})
			}
		}
		n, err := listen(site, policy)
		if err != nil {
			return Result{}, err
		}
		defer n.Close()
		t, err := n.Add(spec)
		if err != nil {
			return Result{}, err
		}
		hosts = append(hosts, t)
		peers = append(peers, n.Addr().String())
	}
	return measure(ctx, hosts)
}

func listen(site string, policy swarm.Policy) (*engine.Node, error) {
	locator, err := locate.New(locate.Config{Listen: loopback, Site: place.Place{Network: site}})
	if err != nil {
		return nil, err
	}
	return engine.Listen(engine.Config{Listen: netip.AddrPortFrom(loopback, 0), Locator: locator, Policy: policy})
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
