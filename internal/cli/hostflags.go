package cli

import (
	"errors"
	"fmt"
	"log/slog"
	"math"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/core/dht"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
)

// hostFlags are the flags of every command that takes part in the network: where this
// host is, and how it joins the DHT.
type hostFlags struct {
	placeFlags
	device     string
	blockLists []string
	listen     string
	peers      []string
	locality   onOff
	verbose    bool

	bootstrap       []string
	noDHT, readOnly bool
	detour, rate    float64
	courier         courier.Config
	clusters        *clusterFlags
}

func (f *hostFlags) register(flags *pflag.FlagSet, usualPort string) {
	f.locality = true
	flags.StringVar(&f.listen, "listen", "", "listen on `ADDR:PORT`, and dial from that address (default "+usualPort+")")
	flags.StringVar(&f.device, "interface", "", "use only the network interface `NAME`, such as a VPN's, and stall while it is down")
	flags.StringArrayVar(&f.blockLists, "block-list", nil, "neither call nor answer the addresses in `FILE` (P2P, DAT or CIDR); may be repeated")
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

// config checks the flags, and returns the node that they describe.
func (f *hostFlags) config(out *output) (cfg agent.Config, err error) {
	listen, err := parseListen(f.listen)
	if err != nil {
		return cfg, err
	}
	if err := f.check(); err != nil {
		return cfg, err
	}
	cfg, err = f.nodeConfig(listen, slog.New(newNoteHandler(out, f.verbose)))
	cfg.Interface, cfg.BlockLists, cfg.NoLocality = f.device, f.blockLists, !bool(f.locality)
	cfg.DHT.Off, cfg.DHT.Bootstrap, cfg.DHT.Rate = f.noDHT, f.bootstrap, f.rate
	cfg.DHT.Policy.Detour, cfg.DHT.Policy.ReadOnly = f.detour, f.readOnly
	cfg.DHT.Clusters, cfg.DHT.Courier = f.clusters.policy(), f.courier
	return cfg, err
}

// explainOpen names the flag that is behind an error from starting a node.
func explainOpen(err error) error {
	if _, ok := errors.AsType[agent.InterfaceError](err); ok {
		return usageErrorf("--interface: %w", err)
	}
	if _, ok := errors.AsType[agent.ListenError](err); ok {
		return fmt.Errorf("%w; choose another with --listen", err)
	}
	return err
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
