package cli

import (
	"log/slog"
	"math"
	"net/netip"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/core/dht"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/engine"
	"hither/internal/locate"
	"hither/internal/store"
)

// hostFlags are the flags of every command that takes part in the network: where this
// host is, and how it joins the DHT.
type hostFlags struct {
	placeFlags
	network  networkFlags
	listen   string
	peers    []string
	locality onOff
	verbose  bool

	bootstrap       []string
	noDHT, readOnly bool
	detour, rate    float64
	courier         courier.Config
	clusters        *clusterFlags
}

func (f *hostFlags) register(flags *pflag.FlagSet, usualPort string) {
	f.locality = true
	flags.StringVar(&f.listen, "listen", "", "listen on `ADDR:PORT`, and dial from that address (default "+usualPort+")")
	f.network.register(flags)
	f.placeFlags.register(flags)
	flags.StringArrayVar(&f.peers, "peer", nil, "connect to `HOST:PORT`; may be repeated")
	flags.BoolVar(&f.noDHT, "no-dht", false, "stay out of the DHT")
	flags.StringArrayVar(&f.bootstrap, "dht-bootstrap", nil, "enter the DHT at `HOST:PORT` instead of the public routers; may be repeated")
	flags.Float64Var(&f.detour, "dht-detour", dht.Defaults().Detour, "give up `BITS` of XOR distance to ask a node that is one tier nearer; 0 to inf")
	flags.Float64Var(&f.rate, "dht-rate", mainline.DefaultRate, "answer `N` queries a second from one host, or ten times that from a private address; 0 is no limit")
	flags.BoolVar(&f.readOnly, "dht-read-only", false, "use the DHT, but answer nothing")
	flags.BoolVar(&f.courier.NoReports, "no-reports", false, "do not let your downloads count as demand for your network's caches")
	flags.BoolVar(&f.courier.NoRelay, "no-relay", false, "do not forward your mates' sealed reports")
	f.clusters.register(flags)
	flags.Var(&f.locality, "locality", "off prefers no peer or node to another, whatever other flags say")
	flags.BoolVarP(&f.verbose, "verbose", "v", false, "note every connection on standard error")
}

// config checks the flags and reads the files that they name. It sets no Policy.
func (f *hostFlags) config(out *output) (cfg engine.Config, err error) {
	if cfg.Listen, err = parseListen(f.listen); err != nil {
		return cfg, err
	}
	if err := f.check(); err != nil {
		return cfg, err
	}
	cfg.Log = slog.New(newNoteHandler(out, f.verbose))
	if err := f.network.apply(&cfg); err != nil {
		return cfg, err
	}
	where, err := f.placeFlags.config(cfg.Listen.Addr(), cfg.Log)
	if err != nil {
		return cfg, err
	}
	if where.Device, where.Control = cfg.Device, cfg.Control; cfg.Device != "" {
		// Another way out has another address, whose place we would tell to peers.
		where.Outside, where.Learned = netip.Addr{}, nil
	}
	if !f.locality { // a plain client has nothing to ask an ISP
		where.ISP, where.DNS = nil, locate.DNS{}
	}
	if cfg.Locator, err = locate.New(where); err == nil && !f.noDHT {
		cfg.DHT = f.dhtConfig(cfg.Listen.Addr())
		cfg.DHT.Locator, cfg.DHT.Log = cfg.Locator, cfg.Log
		cfg.DHT.Control, cfg.DHT.Blocked = cfg.Control, cfg.Blocked
		if cfg.DHT.Policy.Local && !f.readOnly {
			cfg.Courier = &f.courier
		}
	}
	return cfg, err
}

func (f *hostFlags) check() error {
	for _, flag := range []struct {
		name   string
		values []string
	}{{"--peer", f.peers}, {"--dht-bootstrap", f.bootstrap}} {
		for _, value := range flag.values {
			if host, port, err := splitHostPort(value); err != nil || host == "" || port == 0 {
				return usageErrorf("%s %.80q is not HOST:PORT; write it like 10.0.0.5:6881, [2001:db8::5]:6881 or seed.internal:6881", flag.name, value)
			}
		}
	}
	switch {
	case !(f.detour >= 0):
		return usageErrorf("--dht-detour must be 0 or more, or inf")
	case f.rate != 0 && !(f.rate >= 1) || math.IsInf(f.rate, 1):
		return usageErrorf("--dht-rate must be 1 or more, or 0 for no limit")
	}
	return nil
}

func (f *hostFlags) dhtConfig(listen netip.Addr) *mainline.Config {
	cfg := &mainline.Config{Policy: dht.Defaults(), Rate: f.rate, Clusters: f.clusters.policy(f.locality)}
	if cfg.Policy.Detour, cfg.Policy.ReadOnly = f.detour, f.readOnly; !f.locality {
		cfg.Policy = cfg.Policy.Plain()
	}
	cfg.Bootstrap, cfg.Table = agent.WayIn(f.bootstrap, !f.offline && !listen.IsLoopback(), store.NewState(f.state))
	return cfg
}
