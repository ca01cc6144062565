package cli

import (
	"log/slog"
	"net/netip"
	"strings"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate"
	"hither/internal/locate/altoclient"
	"hither/internal/store/statedir"
)

const dnsPort = 53

// sourceFlags name the sources that place any address.
type sourceFlags struct {
	state, sites, isp string
	geo, allies       []string
}

func (f *sourceFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.state, "state", "", "keep state in `DIR` (default hither in your state folder)")
	flags.StringVar(&f.sites, "sites", "", "read prefix,site rows from `FILE`")
	flags.StringArrayVar(&f.geo, "geo", nil, "read an address database from `FILE`; may be repeated (default: the one of hither geo update)")
	flags.StringVar(&f.isp, "isp", "", "ask the ISP's ALTO server at `URL`, or off to ask neither a server nor DNS")
	flags.StringArrayVar(&f.allies, "ally", nil, "prefer a network, by a `RULE` like 'as64501 priority=2 type=video up-to=100MB'; may be repeated")
}

// places checks the flags.
func (f *sourceFlags) places() (p agent.Places, err error) {
	p = agent.Places{SitesFile: f.sites, GeoFiles: f.geo, NoISP: strings.EqualFold(f.isp, "off")}
	if p.Allies, err = ally.ParseAll(f.allies); err != nil {
		return p, usageError{err}
	}
	if f.isp != "" && !p.NoISP {
		if p.ISP, err = altoclient.ParseURL(f.isp); err != nil {
			return p, usageErrorf("--isp: %w", err)
		}
	}
	return p, nil
}

// config checks the flags and reads the files that they name.
func (f *sourceFlags) config(log *slog.Logger) (locate.Config, error) {
	places, err := f.places()
	if err != nil {
		return locate.Config{}, err
	}
	return places.Load(statedir.New(f.state), log)
}

// placeFlags add what a host needs to find its own place.
type placeFlags struct {
	sourceFlags
	site, dns string
	offline   bool
}

func (f *placeFlags) register(flags *pflag.FlagSet) {
	f.sourceFlags.register(flags)
	flags.StringVar(&f.site, "site", "", "this host's `PLACE`, such as berlin or aws/eu-west-1/a")
	flags.StringVar(&f.dns, "dns", "", "ask the resolver at `ADDR[:PORT]` for localization.ep2p (default: the system's, unless offline)")
	flags.BoolVar(&f.offline, "offline", false, "contact only what the flags or the torrent name")
}

// nodeConfig checks the flags, and returns the default node with what they say.
func (f *placeFlags) nodeConfig(listen netip.AddrPort, log *slog.Logger) (cfg agent.Config, err error) {
	cfg = agent.Defaults()
	cfg.Listen, cfg.State, cfg.Offline, cfg.Log = listen, f.state, f.offline, log
	if cfg.Places, err = f.places(); err != nil {
		return cfg, err
	}
	if f.site != "" {
		if cfg.Places.Site, err = place.Parse(f.site); err != nil {
			return cfg, usageErrorf("--site: %w", err)
		}
	}
	if f.dns != "" {
		cfg.Places.Resolver, err = parseEndpoint("--dns", f.dns, dnsPort)
	}
	return cfg, err
}
