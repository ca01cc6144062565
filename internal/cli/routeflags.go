package cli

import (
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"hither/internal/core/rating"
	"hither/internal/server/isp/routes"
)

const (
	bgpPort  = 179
	snmpPort = 161

	// defaultHold is the hold time that RFC 4271 suggests.
	defaultHold = 90 * time.Second
	// defaultPoll is the default time between SNMP polls. It is long because a walk of a full
	// table keeps a router busy.
	defaultPoll = time.Hour
)

// routeFlags are the flags of every command that rates addresses by BGP routes.
type routeFlags struct {
	scale                  rating.Scale
	defaultPref            uint32
	local, mapPref, mapMED []string

	files, routers, agents       []string
	speaker                      routes.Speaker
	as, id, bgpListen, bgpSource string
	poller                       routes.Poller
}

func (f *routeFlags) register(flags *pflag.FlagSet) {
	defaults := rating.Defaults()
	flags.StringArrayVar(&f.local, "local", nil, "a `PREFIX` of this network, which gets the top rating; may be repeated")
	flags.Uint32Var(&f.scale.MaxPref, "max-pref", defaults.MaxPref, "tell local preferences apart up to `N`")
	flags.Uint32Var(&f.scale.MaxAS, "max-as", defaults.MaxAS, "tell AS paths apart up to `N` hops")
	flags.Uint32Var(&f.scale.MaxMED, "max-med", defaults.MaxMED, "tell MEDs apart up to `N`")
	flags.BoolVar(&f.scale.MED, "med", false, "let the lower MED decide between routes of equal preference and length")
	flags.Uint32Var(&f.defaultPref, "default-pref", defaults.DefaultPref, "give preference `N` to routes that have none")
	flags.StringArrayVar(&f.mapPref, "map-pref", nil, "rate by another preference: `MATCH=N`, where MATCH is like 192.0.2.0/24, 64500:10, as64501 or 200-299; may be repeated")
	flags.StringArrayVar(&f.mapMED, "map-med", nil, "rate a neighbour's routes by other MEDs: a `MAPPING` like as64501=0 or as64501:0-1000=0-100; may be repeated")

	flags.StringArrayVar(&f.files, "rib", nil, "read routes from an MRT `FILE`, compressed or not; may be repeated")

	flags.StringArrayVar(&f.routers, "bgp", nil, "take routes over BGP from the router at `ADDR[:PORT]`; may be repeated")
	flags.StringVar(&f.as, "bgp-as", "", "our AS `NUMBER`; the router's own gives iBGP, which carries local preferences")
	flags.StringVar(&f.id, "bgp-id", "", "our BGP identifier, an IPv4 `ADDR` (default from our address)")
	flags.StringVar(&f.bgpListen, "bgp-listen", "", "wait for the routers on `ADDR[:PORT]` instead of dialling them")
	flags.StringVar(&f.bgpSource, "bgp-source", "", "dial the routers from `ADDR`")
	flags.DurationVar(&f.speaker.Hold, "bgp-hold", defaultHold, "drop a session that is silent for this `TIME`")
	flags.StringVar(&f.speaker.Password, "bgp-password", "", "sign sessions with this TCP MD5 `SECRET` (Linux)")

	flags.StringArrayVar(&f.agents, "snmp", nil, "poll IPv4 routes over SNMP from the router at `ADDR[:PORT]`; may be repeated")
	flags.DurationVar(&f.poller.Interval, "snmp-interval", defaultPoll, "wait this `TIME` between polls")
	flags.StringVar(&f.poller.Community, "snmp-community", "public", "the `SECRET` of SNMP v2c")
	flags.StringVar(&f.poller.User, "snmp-user", "", "use SNMP v3, as the user `NAME`")
	flags.StringVar(&f.poller.Auth, "snmp-auth", "sha", "authenticate by `HASH`: md5, sha, sha224, sha256, sha384 or sha512")
	flags.StringVar(&f.poller.AuthPassword, "snmp-auth-password", "", "the `SECRET` for --snmp-auth")
	flags.StringVar(&f.poller.Priv, "snmp-priv", "aes", "encrypt by `CIPHER`: des, aes, aes192, aes256, aes192c or aes256c")
	flags.StringVar(&f.poller.PrivPassword, "snmp-priv-password", "", "the `SECRET` for --snmp-priv")
}

// config checks the flags. It reads no file and opens no socket.
func (f *routeFlags) config(log *slog.Logger) (cfg routes.Config, err error) {
	cfg = routes.Config{Files: f.files, SNMP: routes.SNMP{Poller: f.poller}, Log: log}
	cfg.Policy, err = f.policy()
	if err != nil {
		return cfg, err
	}
	cfg.BGP, err = f.bgp()
	if err != nil {
		return cfg, err
	}
	cfg.SNMP.Agents, err = parseRouters("--snmp", f.agents, snmpPort)
	if err != nil {
		return cfg, err
	}
	if err := cfg.Validate(); err != nil {
		return cfg, usageError{err}
	}
	return cfg, nil
}

func (f *routeFlags) policy() (rating.Policy, error) {
	p := rating.Policy{Scale: f.scale, DefaultPref: f.defaultPref}
	for _, s := range f.local {
		if err := p.AddLocal(s); err != nil {
			return p, usageErrorf("--local: %w", err)
		}
	}
	for _, s := range f.mapPref {
		if err := p.MapPref(s); err != nil {
			return p, usageErrorf("--map-pref: %w", err)
		}
	}
	for _, s := range f.mapMED {
		if err := p.MapMED(s); err != nil {
			return p, usageErrorf("--map-med: %w", err)
		}
	}
	return p, nil
}

func (f *routeFlags) bgp() (b routes.BGP, err error) {
	b.Speaker = f.speaker
	b.Routers, err = parseRouters("--bgp", f.routers, bgpPort)
	if err != nil {
		return b, err
	}
	if f.as != "" {
		var ok bool
		b.AS, ok = rating.ParseASN(f.as)
		if !ok {
			return b, usageErrorf("--bgp-as %.80q is not an AS number; write it like 64500", f.as)
		}
	}
	if f.id != "" {
		b.ID, err = netip.ParseAddr(f.id)
		if err != nil || !b.ID.Is4() || b.ID.IsUnspecified() {
			return b, usageErrorf("--bgp-id %.80q is not a BGP identifier; write it like 192.0.2.2", f.id)
		}
	}
	if f.bgpSource != "" {
		b.From, err = netip.ParseAddr(f.bgpSource)
		if err != nil {
			return b, usageErrorf("--bgp-source %.80q is not an address; write it like 192.0.2.2", f.bgpSource)
		}
		b.From = b.From.Unmap()
	}
	if f.bgpListen != "" {
		listen := f.bgpListen
		if strings.LastIndex(listen, ":") == 0 {
			listen = "[::]" + listen
		}
		b.Listen, err = parseEndpoint("--bgp-listen", listen, bgpPort)
	}
	return b, err
}

func parseRouters(flag string, values []string, port uint16) (routers []netip.AddrPort, err error) {
	routers = make([]netip.AddrPort, len(values))
	for i, s := range values {
		routers[i], err = parseEndpoint(flag, s, port)
		if err != nil {
			return nil, err
		}
	}
	return routers, nil
}
