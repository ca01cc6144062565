package cli

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/links"
	"hither/internal/engine/handshake"
)

// nodeFlags are the flags of every command that runs a peer.
type nodeFlags struct {
	hostFlags
	fleet                fleetFlags
	noLSD, noPortMapping bool
	encryption           encryptionFlag

	neighbours, unchoking, imports onOff
	maxSlowdown                    float64
	maxPeers                       int
	uploadLimit, downloadLimit     size
}

func (f *nodeFlags) register(flags *pflag.FlagSet) {
	defaults := swarm.Defaults()
	f.neighbours, f.unchoking, f.imports = true, true, true
	f.hostFlags.register(flags, ":6881")
	f.fleet.register(flags)
	flags.BoolVar(&f.noLSD, "no-lsd", false, "do not look for peers by multicast on the local network")
	flags.BoolVar(&f.noPortMapping, "no-port-mapping", false, "do not ask the router to forward the port, by UPnP or NAT-PMP")
	flags.Var(&f.encryption, "encryption", "when to encrypt connections to peers")
	flags.Var(&f.neighbours, "biased-neighbours", "connect mostly to the cheapest peers")
	flags.Var(&f.unchoking, "biased-unchoking", "give optimistic upload slots to the cheapest peers")
	flags.Var(&f.imports, "import-rule", "fetch each piece across a border once for all mates")
	flags.Float64Var(&f.maxSlowdown, "max-slowdown", defaults.MaxSlowdown, "go around mates that are `N` times slower than far peers; 0 waits while they send at all")
	flags.IntVar(&f.maxPeers, "max-peers", defaults.MaxPeers, "hold at most `N` connections")
	flags.Var(&f.uploadLimit, "upload-limit", "send at most this much a second, such as 5MB or 40Mbit")
	flags.Var(&f.downloadLimit, "download-limit", "fetch at most this much a second")
}

// config checks the flags, and returns the node that they describe.
func (f *nodeFlags) config(out *output) (cfg agent.Config, err error) {
	policy, err := f.policy()
	if err != nil {
		return cfg, err
	}
	cfg, err = f.hostFlags.config(out)
	cfg.Policy, cfg.Encryption = policy, handshake.Encryption(f.encryption)
	cfg.NoLocalDiscovery, cfg.NoPortMapping = f.noLSD, f.noPortMapping
	if err == nil {
		err = f.fleet.apply(&cfg)
	}
	return cfg, err
}

func (f *nodeFlags) policy() (swarm.Policy, error) {
	p := swarm.Defaults()
	if f.maxPeers < 1 || f.maxPeers > links.PeerLimit {
		return p, usageErrorf("--max-peers must be from 1 to %d", links.PeerLimit)
	}
	if f.maxSlowdown != 0 && !(f.maxSlowdown >= 1) {
		return p, usageErrorf("--max-slowdown must be 1 or more, or 0 for no bound")
	}
	p.BiasedNeighbours, p.BiasedUnchoking, p.Imports = bool(f.neighbours), bool(f.unchoking), bool(f.imports)
	p.MaxSlowdown, p.MaxPeers, p.Neighbours = f.maxSlowdown, f.maxPeers, min(p.Neighbours, f.maxPeers)
	p.UploadLimit, p.DownloadLimit = int64(f.uploadLimit), int64(f.downloadLimit)
	return p, nil
}

// openClient starts a node that runs torrents.
func openClient(cfg agent.Config) (*agent.Client, error) {
	c, err := agent.Open(cfg)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("%w; if another hither has that port, let one daemon run both torrents (hither daemon, then hither add), "+
			"or choose another with --listen, which mates must be able to reach (:0 takes any)", err)
	}
	return c, explainOpen(err)
}
