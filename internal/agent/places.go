package agent

import (
	"log/slog"
	"net/netip"
	"net/url"
	"os"

	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/locate/geo"
	"hither/internal/store/statedir"
	"hither/internal/transport"
)

// Places says where the places of hosts come from. Every field is optional.
type Places struct {
	// Site is this host's own place.
	Site      place.Place
	SitesFile string
	// GeoFiles are address databases. With none, the one that hither geo update has fetched is used.
	GeoFiles []string
	Allies   ally.Rules
	// ISP is the directory of the ISP's ALTO server. Without it, DNS is asked for one.
	ISP *url.URL
	// Resolver is the DNS server to ask for the ALTO server, in place of the system's. It is asked even offline.
	Resolver netip.AddrPort
	// NoISP asks neither a server nor DNS.
	NoISP bool
}

// Load reads the sources that say where other hosts are. It leaves out those for this host's own
// place, which a server such as a tracker does not need.
func (p Places) Load(state statedir.Dir, log *slog.Logger) (cfg locate.Config, err error) {
	cfg = locate.Config{Allies: p.Allies, Dialer: placeDialer{}, Log: log}
	if !p.NoISP {
		cfg.ISP = p.ISP
	}
	if p.SitesFile != "" {
		if cfg.Sites, err = locate.LoadSites(p.SitesFile); err != nil {
			return cfg, err
		}
	}
	if len(p.GeoFiles) > 0 {
		cfg.Geo, err = geo.Open(p.GeoFiles, log)
		return cfg, err
	}
	// Nobody has named the downloaded database, so a fault in it must not stop a command.
	if _, err := os.Stat(state.GeoPath()); err == nil {
		if cfg.Geo, err = geo.Open([]string{state.GeoPath()}, log); err != nil {
			log.Warn("going on without the downloaded database; run hither geo update", "cause", err)
		}
	}
	return cfg, nil
}

// LocatorConfig returns the sources of places that a node with this Config has, with those
// for its own place.
func (cfg Config) LocatorConfig() (locate.Config, error) {
	cfg = cfg.resolved()
	return cfg.locatorConfig(transport.Dialer{Local: cfg.Listen.Addr()})
}

func (cfg Config) locatorConfig(dialer transport.Dialer) (locate.Config, error) {
	p, state := cfg.Places, statedir.New(cfg.State)
	where, err := p.Load(state, cfg.Log)
	where.Listen, where.Site, where.Device, where.Dialer = cfg.Listen.Addr(), p.Site, dialer.Device, placeDialer{dialer}
	if !p.NoISP {
		where.DNS = locate.DNS{Server: p.Resolver, On: p.Resolver.IsValid() || !cfg.Offline}
	}
	// The address that the state folder remembers is that of the usual way out. A node on one
	// interface, such as a VPN's, must not tell peers the place of that address.
	if dialer.Device == "" {
		where.Outside = state.Outside()
		where.Learned = func(addr netip.Addr) {
			cfg.Log.Info("found this host's outside address", "address", addr)
			if err := state.SaveOutside(addr); err != nil {
				cfg.Log.Info("cannot remember the outside address", "cause", err)
			}
		}
	}
	return where, err
}
