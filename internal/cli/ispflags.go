package cli

import (
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/spf13/pflag"

	"hither/internal/base/serve"
	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/locate/altoclient"
	"hither/internal/server/isp"
	"hither/internal/server/isp/routes"
)

const (
	// ispPort is the default port. ALTO has none of its own, and this one needs no privilege.
	ispPort = 8181
	// maxISPURL bounds --url, so that a DNS answer still has room for the other records.
	maxISPURL = 500
	// leastRateLimit is the lowest --rate-limit. One request in 100 s is already too slow for any client.
	leastRateLimit = 0.01
)

type ispFlags struct {
	routeFlags
	listen, dnsListen, url, certFile, keyFile string
	sites, network, records, recordsDir       string

	allies, allow, resolvers, monitors []string
	proxies                            proxyFlags

	peeringPref                uint32
	rateLimit                  float64
	publishMap, check, verbose bool
}

func (f *ispFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.listen, "listen", fmt.Sprint(":", ispPort), "serve ALTO, /healthz and /metrics on `ADDR:PORT`")
	flags.StringVar(&f.sites, "sites", "", "read the areas and PoPs from the prefix,site rows of `FILE`")
	flags.StringVar(&f.network, "network", "", "this network's `NAME`, such as as64500 (default from --sites, else --bgp-as)")
	flags.StringArrayVar(&f.allies, "ally", nil, "have hosts prefer a network, by a `RULE` like 'as64501 priority=2 type=video up-to=100MB'; may be repeated")
	flags.Uint32Var(&f.peeringPref, "peering-pref", 0, "tell hosts that routes of preference `N` or more are peerings (default none)")
	flags.BoolVar(&f.publishMap, "publish-map", false, "let hosts learn the area and PoP of every local address")
	flags.StringArrayVar(&f.allow, "allow", nil, "also serve `PREFIX`, such as a tracker or a NAT pool; may be repeated")
	flags.StringArrayVar(&f.monitors, "monitor", nil, "show /metrics and all of /healthz to `PREFIX`; may be repeated")
	f.proxies.register(flags)
	flags.Float64Var(&f.rateLimit, "rate-limit", isp.DefaultRateLimit, "answer each address `N` times a second; 0 is no limit")
	flags.StringVar(&f.certFile, "tls-cert", "", "serve HTTPS, with the certificate chain in this PEM `FILE`")
	flags.StringVar(&f.keyFile, "tls-key", "", "read its private key from this PEM `FILE`")
	flags.StringVar(&f.dnsListen, "dns-listen", "", "answer localization.ep2p on `ADDR:PORT`, over UDP and TCP")
	flags.StringArrayVar(&f.resolvers, "trusted-resolver", nil, "believe the client subnet in queries from `PREFIX`; may be repeated")
	flags.StringVar(&f.url, "url", "", "the directory's `URL`, as DNS gives it to hosts (default from --listen)")
	flags.StringVar(&f.records, "records", "", "write the DNS records for a name `SERVER`, bind or unbound, and exit")
	flags.StringVar(&f.recordsDir, "records-dir", ".", "write them in `DIR`")
	flags.BoolVar(&f.check, "check", false, "check the flags and the files that they name, and exit")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "note more of what happens on standard error")
	f.routeFlags.register(flags)
}

// settings checks the flags. It does not read the files that they name.
func (f *ispFlags) settings(log *slog.Logger, out *output) (s isp.Settings, err error) {
	s = isp.Settings{SitesFile: f.sites, CertFile: f.certFile, KeyFile: f.keyFile, Notef: out.notef}
	switch {
	case len(f.local) == 0:
		return s, usageErrorf("isp needs this network's prefixes; name them like --local 198.51.100.0/24")
	case f.records != "" && isp.RecordFormats[f.records] == nil:
		return s, usageErrorf("--records %.80q is not bind or unbound", f.records)
	case (f.certFile == "") != (f.keyFile == ""):
		return s, usageErrorf("--tls-cert and --tls-key go together; both may name one file")
	case f.rateLimit != 0 && !(f.rateLimit >= leastRateLimit):
		return s, usageErrorf("--rate-limit must be %v or more, or 0 for no limit", leastRateLimit)
	}
	s.Ports, err = f.ports()
	if err != nil {
		return s, err
	}
	s.Routes, err = f.config(log)
	if err != nil {
		return s, err
	}
	s.Server, err = f.server(s.Routes)
	return s, err
}

func (f *ispFlags) ports() (p isp.Ports, err error) {
	p.TLS = f.certFile != ""
	parse := func(flag, value string, usual int) (netip.AddrPort, error) {
		at, err := parseListen(value)
		if err != nil || value == "" {
			return at, usageErrorf("%s %.80q is not ADDR:PORT; write it like :%d, 198.51.100.2:%[3]d or [2001:db8::2]:%[3]d", flag, value, usual)
		}
		return at, nil
	}
	p.HTTP, err = parse("--listen", f.listen, ispPort)
	if err == nil && f.dnsListen != "" {
		p.DNS, err = parse("--dns-listen", f.dnsListen, 53)
	}
	return p, err
}

func (f *ispFlags) server(r routes.Config) (cfg isp.Config, err error) {
	cfg = isp.Config{Local: r.Policy.Local, AS: r.BGP.AS, PeeringPref: f.peeringPref, PublishMap: f.publishMap, RateLimit: f.rateLimit}
	cfg.Allies, err = ally.ParseAll(f.allies)
	if err != nil {
		return cfg, usageError{err}
	}
	cfg.Network, err = parseNetwork(f.network)
	if err != nil {
		return cfg, err
	}
	cfg.URL, err = parseDirectoryURL(f.url)
	if err != nil {
		return cfg, err
	}
	cfg.Proxies, err = f.proxies.parse()
	if err != nil {
		return cfg, err
	}
	for _, list := range []struct {
		flag   string
		values []string
		parsed *serve.Prefixes
	}{
		{"--allow", f.allow, &cfg.Allow},
		{"--monitor", f.monitors, &cfg.Monitors},
		{"--trusted-resolver", f.resolvers, &cfg.Resolvers},
	} {
		*list.parsed, err = parsePrefixes(list.flag, list.values)
		if err != nil {
			return cfg, err
		}
	}
	return cfg, nil
}

func parseNetwork(name string) (string, error) {
	if name == "" {
		return "", nil
	}
	site, err := place.Parse(name)
	if err != nil || site.Area != "" {
		return "", usageErrorf("--network %.80q is not one name; write it like as64500, and put areas and PoPs in --sites", name)
	}
	if asn, ok := rating.ParseASN(site.Network); ok {
		return asn.Network(), nil
	}
	return site.Network, nil
}

func parseDirectoryURL(s string) (string, error) {
	if s == "" {
		return "", nil
	}
	u, err := altoclient.ParseURL(s)
	switch {
	case err != nil:
		return "", usageErrorf("--url: %w", err)
	case u.User != nil:
		return "", usageErrorf("--url has a user name, which DNS would tell every host; leave it out")
	case len(u.String()) > maxISPURL:
		// The length includes escapes, because DNS gives the URL in that form.
		return "", usageErrorf("--url is longer than the limit of %d bytes", maxISPURL)
	}
	return u.String(), nil
}
