package demo

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"hither/internal/agent"
	"hither/internal/agent/pulls"
	"hither/internal/base/sleep"
	"hither/internal/core/place"
	"hither/internal/fleet/keys"
	"hither/internal/origin"
	"hither/internal/wire/metainfo"
)

const (
	// storeSize leaves room for the records beside the largest content.
	storeSize = 2 * MaxSize
	// joinTimeout is far more than members need to meet on loopback.
	joinTimeout = time.Minute
	joinPoll    = 10 * time.Millisecond
)

// Zones are the places of the fleet's members. The origin is outside them all.
var Zones = []place.Place{
	{Network: "cloud", Area: "west", PoP: "a"},
	{Network: "cloud", Area: "west", PoP: "b"},
	{Network: "cloud", Area: "west", PoP: "c"},
}

// A PullResult is what one pull by every member measured.
type PullResult struct {
	// Entered is, for each of Zones, the bytes that its members read from outside it.
	Entered []int64
	// FromOrigin is the bytes that the origin sent, by its own count.
	FromOrigin int64
}

// A Fleet is HostsPerSite members in each of Zones, and an HTTP server that has one file.
type Fleet struct {
	dir     string
	server  *fileServer
	members []member
}

type member struct {
	zone   int
	client *agent.Client
	pulls  *pulls.Service
}

// StartFleet serves the content at path, which info describes, and starts members that have none
// of it. A folder is served as one file, like a layer of an image. The caller must close the fleet.
func StartFleet(ctx context.Context, path string, info *metainfo.Info) (*Fleet, error) {
	dir, err := os.MkdirTemp("", "hither-demo-")
	if err != nil {
		return nil, err
	}
	f := &Fleet{dir: dir}
	f.server, err = serveContent(ctx, path, info, filepath.Join(dir, "content"))
	if err == nil {
		err = f.startMembers()
	}
	if err == nil {
		err = f.awaitMembers(ctx)
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func (f *Fleet) startMembers() error {
	cfg := agent.Defaults()
	cfg.Listen, cfg.State, cfg.DHT.Off = netip.AddrPortFrom(loopback, 0), filepath.Join(f.dir, "state"), true
	cfg.Fleet.KeyFile = filepath.Join(f.dir, "key")
	if err := os.WriteFile(cfg.Fleet.KeyFile, []byte(keys.NewSecret()), 0o600); err != nil {
		return err
	}
	for i := range len(Zones) * HostsPerSite {
		zone := i % len(Zones)
		cfg.Places.Site = Zones[zone]
		client, err := agent.Open(cfg)
		if err != nil {
			return err
		}
		service, err := client.OpenPulls(filepath.Join(f.dir, strconv.Itoa(i)), storeSize)
		if err != nil {
			client.Close()
			return err
		}
		f.members = append(f.members, member{zone, client, service})
		cfg.Fleet.Join = []string{f.members[0].client.Addr().String()}
	}
	return nil
}

// awaitMembers waits until all members know each other, as those of a fleet do long before a pull.
func (f *Fleet) awaitMembers(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, joinTimeout, fmt.Errorf("the demo's members have not met within %v; see whether a firewall filters %v", joinTimeout, loopback))
	defer cancel()
	for _, m := range f.members {
		for len(m.client.Fleet().Members()) < len(f.members) {
			if !sleep.For(ctx, joinPoll) {
				return context.Cause(ctx)
			}
		}
	}
	return nil
}

// PullDirectly has every member read the file from the origin at once, as hosts without Hither do.
func (f *Fleet) PullDirectly(ctx context.Context) (PullResult, error) {
	return f.pull(ctx, func(member) origin.Fetcher { return origin.Direct{} }, func(_ member, read int64) int64 { return read })
}

// PullTogether has every member read the file through the fleet at once. Only the first call is a cold pull.
func (f *Fleet) PullTogether(ctx context.Context) (PullResult, error) {
	return f.pull(ctx, func(m member) origin.Fetcher { return m.pulls }, func(m member, _ int64) int64 {
		fetched := m.pulls.Status().Fetched
		entered := fetched.Origin
		for _, n := range fetched.Members[place.PoP+1:] {
			entered += n
		}
		return entered
	})
}

// pull has each member read the file through its fetcher. When all are done, entered says how much
// of what a member has read came from outside its zone.
func (f *Fleet) pull(ctx context.Context, fetcher func(member) origin.Fetcher, entered func(m member, read int64) int64) (PullResult, error) {
	before := f.server.sent.Load()
	read := make([]int64, len(f.members))
	readers, ctx := errgroup.WithContext(ctx)
	for i, m := range f.members {
		readers.Go(func() (err error) {
			read[i], err = f.read(ctx, m, fetcher(m))
			return err
		})
	}
	if err := readers.Wait(); err != nil {
		return PullResult{}, err
	}
	result := PullResult{Entered: make([]int64, len(Zones)), FromOrigin: f.server.sent.Load() - before}
	for i, m := range f.members {
		result.Entered[m.zone] += entered(m, read[i])
	}
	return result, nil
}

// read does what the mirror does for a client that asks for the file's URL, and checks the bytes.
func (f *Fleet) read(ctx context.Context, m member, fetcher origin.Fetcher) (int64, error) {
	object, err := f.server.resolve(ctx, m.client.Dialer())
	if err != nil {
		return 0, err
	}
	body, err := fetcher.Open(ctx, object, 0, object.Blob.Size)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	sum := crc32.NewIEEE()
	n, err := io.Copy(sum, body)
	if err == nil && sum.Sum32() != f.server.sum {
		err = fmt.Errorf("a host in %v got other bytes than the origin has", Zones[m.zone])
	}
	return n, err
}

// Close stops the members and the origin, and deletes their files.
func (f *Fleet) Close() {
	var closing sync.WaitGroup
	for _, m := range f.members {
		closing.Go(func() {
			m.pulls.Close()
			m.client.Close()
		})
	}
	closing.Wait()
	if f.server != nil {
		f.server.close()
	}
	os.RemoveAll(f.dir)
}
