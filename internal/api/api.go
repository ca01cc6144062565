// Package api runs a daemon together with the HTTP interfaces through which it is used. Each of
// those is a package below this one.
package api

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"

	"hither/internal/agent"
	"hither/internal/api/dashboard"
	"hither/internal/api/native"
	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
	"hither/internal/daemon"
)

// Config describes a daemon and its interfaces.
type Config struct {
	Daemon daemon.Config
	// Listen is the address of the native API and the dashboard.
	Listen netip.AddrPort
	// Hosts are the host names that a request may use. IP addresses and localhost are always accepted.
	Hosts []string
	// OpenNode starts the node that the torrents run on. Run calls it once the daemon's folder is
	// locked, so that a second daemon is told of the first, and not of a port that is taken.
	// Run also closes the node.
	OpenNode func() (*agent.Client, error)
	// Ready is called once the commands can find the daemon, with the URL of the API and the
	// address for peers. If it fails, Run stops.
	Ready func(apiURL string, peerAddr netip.AddrPort) error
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
	listener, err := listen(cfg.Listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	client, err := cfg.OpenNode()
	if err != nil {
		return err
	}
	defer client.Close()

	// The address is published first, since on a nearly full disk the torrents could take its room.
	// A command that calls meanwhile waits in the listener's backlog.
	apiURL := localURL(listener.Addr().(*net.TCPAddr).AddrPort())
	if err := d.PublishAddress(apiURL); err != nil {
		return err
	}
	d.Start(ctx, client)
	defer func() { err = errors.Join(err, d.Stop()) }()
	handler := native.Handler(ctx, d, native.Config{Token: token, Hosts: cfg.Hosts, Public: dashboard.Handler()})
	if err := cfg.Ready(apiURL, client.Addr()); err != nil {
		return err
	}
	return serve.HTTP(ctx, listener, handler, nil, filelimit.Get().API(), cfg.Daemon.Log)
}

func listen(at netip.AddrPort) (net.Listener, error) {
	network := "tcp"
	if at.Addr().Is4() {
		network = "tcp4" // Otherwise 0.0.0.0 would take IPv6 connections too.
	}
	listener, err := net.Listen(network, at.String())
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return nil, fmt.Errorf("cannot listen on %s: %w; choose another with --api", at, op.Err)
	}
	return listener, err
}

// localURL returns the URL at which a program on this host reaches a listener.
func localURL(at netip.AddrPort) string {
	host := at.Addr().Unmap()
	if host.IsUnspecified() {
		host = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	return (&url.URL{Scheme: "http", Host: netip.AddrPortFrom(host, at.Port()).String()}).String()
}
