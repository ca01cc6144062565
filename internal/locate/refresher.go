package locate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"hither/internal/core/place"
	"hither/internal/locate/altoclient"
	"hither/internal/wire/ep2p"
)

// A refresher does a Locator's I/O. It watches the files, asks DNS and the ISP's server, and puts
// what they say in the state.
type refresher struct {
	cfg   Config
	state *state
}

// run keeps the state current until ctx ends.
func (r refresher) run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { r.cfg.Geo.Watch(ctx, r.state.refresh) })
	running.Go(func() { r.cfg.Sites.Watch(ctx, r.sitesReloaded) })

	following, stopFollowing := "", func() {}
	follow := func(directory *url.URL) {
		if directory == nil && following == "" || directory != nil && directory.String() == following {
			return
		}
		stopFollowing()
		following = ""
		if client := r.useISP(directory); client != nil {
			ctx, cancel := context.WithCancel(ctx)
			following, stopFollowing = directory.String(), cancel
			running.Go(func() { client.Run(ctx) })
		}
	}
	follow(r.cfg.ISP)
	if r.cfg.DNS.On {
		r.pollDNS(ctx, func(server *url.URL) { follow(cmp.Or(r.cfg.ISP, server)) })
	}
}

// pollDNS asks DNS until ctx ends. After each question it calls found with the ISP's server that
// DNS names, or with nil.
func (r refresher) pollDNS(ctx context.Context, found func(server *url.URL)) {
	warned := false
	for {
		server, err := r.askDNS(ctx)
		found(server)
		wait, level := dnsEvery, slog.LevelDebug
		if unanswered(err) {
			wait = dnsRetry
		}
		if !warned && r.cfg.DNS.worthReporting(err) {
			warned, level = true, slog.LevelWarn
		}
		if err != nil && ctx.Err() == nil {
			r.cfg.Log.Log(ctx, level, "DNS gave no place", "name", ep2p.Name, "cause", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (r refresher) sitesReloaded(sites *Sites, err error) {
	r.state.setSitesFault(err)
	if err != nil {
		r.cfg.Log.Warn("cannot reload the sites file, so the last good one stays in service", "cause", err)
		return
	}
	r.state.update(func(in *inputs) { in.sites = sites })
	r.cfg.Log.Info("reloaded the sites file", "file", sites.path)
}

// askInTurn asks DNS once, and then asks the ISP's server about us and about addrs.
func (r refresher) askInTurn(ctx context.Context, addrs []netip.Addr) []error {
	server, faults := r.askDNSOnce(ctx)
	return append(faults, r.askISPOnce(ctx, cmp.Or(r.cfg.ISP, server), addrs)...)
}

// askTogether is like askInTurn, but a server that the Config names does not wait for DNS. A silent
// resolver would otherwise use up the time, and the server would get the blame.
func (r refresher) askTogether(ctx context.Context) []error {
	if r.cfg.ISP == nil {
		return r.askInTurn(ctx, nil)
	}
	dnsFaults := make(chan []error)
	go func() {
		_, faults := r.askDNSOnce(ctx)
		dnsFaults <- faults
	}()
	ispFaults := r.askISPOnce(ctx, r.cfg.ISP, nil)
	return append(ispFaults, <-dnsFaults...)
}

func (r refresher) askDNSOnce(ctx context.Context) (server *url.URL, faults []error) {
	if !r.cfg.DNS.On {
		return nil, nil
	}
	server, err := r.askDNS(ctx)
	if r.cfg.DNS.worthReporting(err) {
		return server, []error{fmt.Errorf("%s in DNS: %w", ep2p.Name, err)}
	}
	return server, nil
}

func (r refresher) askISPOnce(ctx context.Context, directory *url.URL, addrs []netip.Addr) (faults []error) {
	client := r.useISP(directory)
	if client == nil {
		return nil
	}
	for _, addr := range addrs {
		client.Lookup(canonical(addr))
	}
	if err := client.Fetch(ctx); err != nil {
		return []error{fmt.Errorf("the ISP's server at %s: %w", directory.Redacted(), err)}
	}
	return nil
}

// askDNS looks up our record, and returns the server that it names. While DNS does not answer,
// the last record stays in use.
func (r refresher) askDNS(ctx context.Context) (server *url.URL, err error) {
	resolver := &net.Resolver{PreferGo: true, Dial: r.dialResolver}
	found, err := lookUp(ctx, resolver, r.cfg.Geo.Lookup(r.state.view.Load().self.Addr).ASN)
	if failed, ok := errors.AsType[*net.DNSError](err); ok && r.cfg.DNS.Server.IsValid() {
		named := *failed // Package net names the system's resolver, whichever server was dialled.
		named.Server, err = r.cfg.DNS.Server.String(), &named
	}
	if r.cfg.From.IsValid() {
		found.site = place.Place{} // DNS gave the place of this host, and not that of From.
	}
	r.state.update(func(in *inputs) {
		if !unanswered(err) || found.server != nil {
			in.record = found
		}
		server = in.record.server
	})
	return server, err
}

// useISP switches to the server with that directory, or to none if it is nil. It returns the new
// client, which has asked nothing yet.
func (r refresher) useISP(directory *url.URL) (client *altoclient.Client) {
	if directory != nil {
		client = altoclient.New(altoclient.Config{Directory: directory, Dial: r.dialServer, Changed: r.state.refresh, Log: r.cfg.Log})
	}
	r.state.update(func(in *inputs) { in.isp = client })
	return client
}

func (r refresher) dialResolver(ctx context.Context, network, address string) (net.Conn, error) {
	if r.cfg.DNS.Server.IsValid() {
		address = r.cfg.DNS.Server.String()
	}
	return r.cfg.Dialer.DialResolver(ctx, sourceAddr(r.cfg.Listen, address), network, address)
}

func (r refresher) dialServer(ctx context.Context, network, address string) (net.Conn, error) {
	return r.cfg.Dialer.DialServer(ctx, sourceAddr(r.cfg.Listen, address), network, address)
}
