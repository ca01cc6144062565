package agent

import (
	"log/slog"
	"net/netip"

	"hither/internal/core/cluster"
	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/engine/handshake"
	"hither/internal/store/statedir"
)

// DefaultPort is BitTorrent's customary one.
const DefaultPort = 6881

// Config describes a node. Start from [Defaults].
type Config struct {
	// Listen is where peers reach the node, over TCP and UDP. Port 0 takes a free one.
	// Unless the address is unspecified, the node also dials from it.
	Listen netip.AddrPort
	// Interface, if set, is the only network interface that the node uses.
	Interface string
	// BlockLists are files of addresses that the node neither dials nor answers. They are read again when they change.
	BlockLists []string
	// Offline has the node contact only what it is given. A node on loopback is always offline.
	Offline                         bool
	NoLocalDiscovery, NoPortMapping bool

	// State is the state folder, or empty for the user's usual one.
	State string
	Log   *slog.Logger

	Places Places
	// Cost, if set, has the last word on what a peer costs.
	Cost func(netip.Addr, place.Location) place.Cost
	// NoLocality prefers no peer or DHT node to another, whatever the other fields say.
	NoLocality bool

	Policy     swarm.Policy
	Encryption handshake.Encryption
	DHT        DHTConfig
	Fleet      FleetConfig
}

// FleetConfig makes a node a member of a fleet, if it names a key file.
type FleetConfig struct {
	KeyFile string
	// Join names members to start from, as HOST:PORT.
	Join []string
}

// DHTConfig describes a node's part in the DHT.
type DHTConfig struct {
	Off bool
	// Bootstrap names the nodes to start from, as HOST:PORT, in place of the public routers.
	Bootstrap []string
	Policy    dht.Policy
	// Rate is how many queries a second one host gets answered, or 0 for no limit.
	Rate float64
	// Clusters is nil for a node that neither publishes nor searches in them.
	Clusters *cluster.Policy
	Courier  courier.Config
}

// Defaults returns the node of the hither command with no flags.
func Defaults() Config {
	return Config{
		Listen: netip.AddrPortFrom(netip.IPv6Unspecified(), DefaultPort),
		Log:    slog.New(slog.DiscardHandler),
		Policy: swarm.Defaults(),
		DHT:    DHTConfig{Policy: dht.Defaults(), Rate: mainline.DefaultRate},
	}
}

// resolved returns the Config with those fields changed that others overrule.
func (cfg Config) resolved() Config {
	cfg.Offline = cfg.Offline || cfg.Listen.Addr().IsLoopback()
	if cfg.Offline {
		cfg.NoLocalDiscovery, cfg.NoPortMapping = true, true
	}
	if cfg.NoLocality {
		cfg.Policy, cfg.DHT.Policy, cfg.DHT.Clusters = cfg.Policy.Plain(), cfg.DHT.Policy.Plain(), nil
		cfg.Places.NoISP = true
	}
	return cfg
}

// bootstrap returns the nodes by which to enter the DHT, and the file for its contacts. Offline
// nodes, nodes with their own bootstrap nodes and public nodes each have a file of their own.
// Otherwise a saved contact could lead a node from one of those DHTs into another.
func (cfg Config) bootstrap(state statedir.Dir) (nodes []string, table string) {
	switch {
	case cfg.Offline:
		return cfg.DHT.Bootstrap, state.TablePath("offline")
	case len(cfg.DHT.Bootstrap) > 0:
		return cfg.DHT.Bootstrap, state.TablePath("named")
	}
	return mainline.Routers(), state.TablePath("public")
}
