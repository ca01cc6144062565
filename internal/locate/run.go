package locate

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"sync"
	"time"

	"hither/internal/locate/advice"
	"hither/internal/wire/ep2p"
)

// Run keeps the Locator current until ctx ends.
func (l *Locator) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { l.cfg.Geo.Watch(ctx, func() { l.update(func() {}) }) })
	running.Go(func() { l.cfg.Sites.Watch(ctx, l.reloadedSites) })

	current, dismiss := "", func() {}
	follow := func(directory *url.URL) {
		name := ""
		if directory != nil {
			name = directory.String()
		}
		if name == current {
			return
		}
		dismiss()
		current = name
		if adviser := l.consult(directory); adviser != nil {
			ctx, cancel := context.WithCancel(ctx)
			dismiss = cancel
			running.Go(func() { adviser.Run(ctx) })
		}
	}
	follow(l.cfg.ISP)
	for warned := false; l.cfg.DNS.On; {
		server, err := l.askDNS(ctx)
		if l.cfg.ISP == nil {
			follow(server)
		}
		wait, level := dnsEvery, slog.LevelDebug
		if unanswered(err) {
			wait = dnsRetry
		}
		if !warned && l.worthTelling(err) {
			warned, level = true, slog.LevelWarn
		}
		if err != nil && ctx.Err() == nil {
			l.cfg.Log.Log(ctx, level, "DNS gave no place", "name", ep2p.Name, "cause", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
		}
	}
}

func (l *Locator) reloadedSites(sites *Sites, err error) {
	l.mu.Lock()
	l.sitesErr = err
	l.mu.Unlock()
	if err != nil {
		l.cfg.Log.Warn("cannot reload the sites file, so the last good one stays in service", "cause", err)
		return
	}
	l.update(func() { l.sites = sites })
	l.cfg.Log.Info("reloaded the sites file", "file", sites.path)
}

// Fault returns why the answers of some source may be out of date, or nil. It asks no one.
func (l *Locator) Fault() error {
	l.mu.Lock()
	sitesErr, adviser := l.sitesErr, l.adviser
	l.mu.Unlock()
	return errors.Join(sitesErr, l.cfg.Geo.Fault(), adviser.Fault())
}

// Settle asks every source once, about us and about addrs, and waits for the
// answers. It takes the place of Run, and returns what went wrong.
func (l *Locator) Settle(ctx context.Context, addrs []netip.Addr) (faults []error) {
	directory := l.cfg.ISP
	if l.cfg.DNS.On {
		server, err := l.askDNS(ctx)
		if l.worthTelling(err) {
			faults = append(faults, fmt.Errorf("%s in DNS: %w", ep2p.Name, err))
		}
		if directory == nil {
			directory = server
		}
	}
	if adviser := l.consult(directory); adviser != nil {
		for _, addr := range addrs {
			adviser.Lookup(canonical(addr))
		}
		if err := adviser.Fetch(ctx); err != nil {
			faults = append(faults, fmt.Errorf("the ISP's server at %s: %w", directory.Redacted(), err))
		}
	}
	return faults
}

// worthTelling reports whether a person should hear of a DNS error. Most networks
// have no record, and many resolvers answer any name with an advertisement.
func (l *Locator) worthTelling(err error) bool {
	return errors.Is(err, ep2p.ErrAmbiguous) || err != nil && l.cfg.DNS.Server.IsValid()
}

// askDNS looks up our record, and returns the server that it names. While DNS
// does not answer, the last record stands.
func (l *Locator) askDNS(ctx context.Context) (server *url.URL, err error) {
	self, _ := l.Home()
	r, err := lookUp(ctx, l.cfg.DNS.resolver(l.dialer()), l.cfg.Geo.Lookup(self.Addr).ASN)
	if failed, ok := errors.AsType[*net.DNSError](err); ok && l.cfg.DNS.Server.IsValid() {
		named := *failed // package net names the system's resolver, whoever was dialled
		named.Server, err = l.cfg.DNS.Server.String(), &named
	}
	if l.cfg.From.IsValid() {
		r = record{server: r.server, allies: r.allies} // the place is that of this host
	}
	l.update(func() {
		if !unanswered(err) || r.server != nil {
			l.record = r
		}
		server = l.record.server
	})
	return server, err
}

// consult makes the server with that directory, or none, our adviser.
func (l *Locator) consult(directory *url.URL) (adviser *advice.Client) {
	if directory != nil {
		adviser = advice.New(advice.Config{
			Directory: directory, Dial: l.dialer().dialServer, Log: l.cfg.Log,
			Changed: func() { l.update(func() {}) },
		})
	}
	l.update(func() { l.adviser = adviser })
	return adviser
}
