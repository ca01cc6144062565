// Package api runs a daemon together with the HTTP interfaces through which it is used. Each of
// those is a package below this one.
package api

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"

	"golang.org/x/sync/errgroup"

	"hither/internal/agent"
	"hither/internal/api/dashboard"
	"hither/internal/api/mirror"
	"hither/internal/api/native"
	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
	"hither/internal/daemon"
	"hither/internal/engine"
	web "hither/internal/origin/http"
	"hither/internal/pull"
	"hither/internal/pull/source"
)

// Config describes a daemon and its interfaces.
type Config struct {
	Daemon daemon.Config
	// Listen is the address of the native API and the dashboard.
	Listen netip.AddrPort
	// Mirror says where the mirror listens, and how it and hither pull reach origins.
	Mirror MirrorConfig
	// Hosts are the host names that a request may use. IP addresses and localhost are always accepted.
	Hosts []string
	// OpenNode starts the node that the torrents run on. Run calls it once the daemon's folder is
	// locked, so that a second daemon is told of the first, and not of a port that is taken.
	// Run also closes the node.
	OpenNode func() (*agent.Client, error)
	// Ready is called once the commands can find the daemon. If it fails, Run stops.
	Ready func(Addresses) error
}

// MirrorConfig describes the mirror. All but Listen holds for hither pull too.
type MirrorConfig struct {
	// Listen is the mirror's address. The zero value turns the mirror off.
	Listen  netip.AddrPort
	Origins web.Policy
	// Dir is the folder of the store, which holds at most Size bytes.
	Dir  string
	Size int64
}

// Addresses says where a daemon is reached.
type Addresses struct {
	Peers netip.AddrPort
	// API and Mirror are URLs for programs on this host. Mirror is empty if the mirror is off.
	API, Mirror string
}

// Run runs a daemon and serves its interfaces until ctx ends. It then stores all progress.
func Run(ctx context.Context, cfg Config) (err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	d, err := daemon.Open(cfg.Daemon)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	token, err := native.LoadToken(cfg.Daemon.Folder)
	if err != nil {
		return err
	}
	ports, err := openListeners(cfg.Listen, cfg.Mirror.Listen)
	if err != nil {
		return err
	}
	defer ports.close()
	client, err := cfg.OpenNode()
	if err != nil {
		return err
	}
	defer client.Close()
	origins := web.NewClient(web.ClientConfig{Dialer: client.Dialer(), UserAgent: engine.ClientName, Policy: cfg.Mirror.Origins, Own: ports.addrs()})
	defer origins.CloseIdleConnections()
	fetcher, err := client.OpenPulls(cfg.Mirror.Dir, cfg.Mirror.Size)
	if err != nil {
		return err
	}
	defer fetcher.Close()
	lookups := client.Lookups()

	// The address is published first, since on a nearly full disk the torrents could take its room.
	// A command that calls meanwhile waits in the listener's backlog.
	addresses := Addresses{Peers: client.Addr(), API: urlOf(ports.api), Mirror: urlOf(ports.mirror)}
	if err := d.PublishAddress(addresses.API); err != nil {
		return err
	}
	d.Start(ctx, client)
	defer func() { err = errors.Join(err, d.Stop()) }()
	if err := cfg.Ready(addresses); err != nil {
		return err
	}

	servers, ctx := errgroup.WithContext(ctx)
	start := func(l net.Listener, handler http.Handler) {
		servers.Go(func() error { return serve.HTTP(ctx, l, handler, nil, filelimit.Get().API(), cfg.Daemon.Log) })
	}
	reader := pull.Local{Resolver: source.NewResolver(origins, lookups), Fetcher: fetcher}
	start(ports.api, native.Handler(ctx, d, native.Config{Token: token, Hosts: cfg.Hosts, Public: dashboard.Handler(), Origins: reader}))
	if ports.mirror != nil {
		start(ports.mirror, mirror.Handler(mirror.Config{
			Client: origins, Fetcher: fetcher, Lookups: lookups, Hosts: cfg.Hosts, Health: d.Health, Log: cfg.Daemon.Log,
		}))
	}
	return servers.Wait()
}
