// Package hither is a BitTorrent client that brings content from the nearest peer, so
// that each byte crosses each expensive border about once.
//
// [Open] a [Client], [Client.Add] a torrent, and then [Torrent.Wait] for it or
// [Torrent.Open] a file while it arrives. Everything is safe for concurrent use.
package hither

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"hither/internal/agent"
	"hither/internal/core/place"
	"hither/internal/engine"
	"hither/internal/store/localfs"
)

// Config describes a client. The zero Config is that of the hither command with no
// flags: it joins the public DHT, and maps its port.
type Config struct {
	// Listen is where peers reach it, and the address that it dials from. Port 0 takes
	// a free one. The default is port 6881 on all addresses, and Open fails if that is taken.
	Listen netip.AddrPort
	// State is the folder that keeps the metadata of links and the DHT's contacts. The
	// default is the one that the command uses.
	State string

	// Site is this host's place, such as "berlin" or "aws/eu-west-1/a".
	Site string
	// SitesFile has prefix,site rows, and GeoFiles are address databases.
	SitesFile string
	GeoFiles  []string
	// Cost, if set, ranks peers in place of their tiers. Pieces come from the cheapest
	// peer that has them, unless it is far slower. It is called often, from many
	// goroutines, and must not wait.
	Cost func(Peer) uint32

	// Offline has it contact only the peers, trackers and nodes that it is given.
	Offline bool
	NoDHT   bool
	// DHTBootstrap replaces the public routers. Each is HOST:PORT.
	DHTBootstrap []string

	// The limits are in bytes a second, for all torrents together. 0 is none.
	UploadLimit, DownloadLimit int64

	// Log is told of faults that stop nothing. The default discards them.
	Log *slog.Logger
}

// A Peer is another host.
type Peer struct {
	Addr netip.Addr
	Site string
	Tier Tier
}

// A Tier is a class of distance. Nearest first, they are "pop", "area", "network",
// "ally", "region", "country", "continent" and "world".
type Tier string

// A Client is one listening port and the torrents behind it.
type Client agent.Client

// Open starts a client. The caller must close it.
func Open(cfg Config) (_ *Client, err error) {
	node := agent.Defaults()
	if cfg.Listen.IsValid() {
		node.Listen = netip.AddrPortFrom(cfg.Listen.Addr().Unmap(), cfg.Listen.Port())
	} else if port := cfg.Listen.Port(); port != 0 {
		node.Listen = netip.AddrPortFrom(node.Listen.Addr(), port)
	}
	if node.State, err = localfs.ExpandHome(cfg.State); err != nil {
		return nil, fmt.Errorf("Config.State: %w", err)
	}
	node.Places = agent.Places{SitesFile: cfg.SitesFile, GeoFiles: cfg.GeoFiles}
	if cfg.Site != "" {
		if node.Places.Site, err = place.Parse(cfg.Site); err != nil {
			return nil, fmt.Errorf("Config.Site: %w", err)
		}
	}
	if cfg.Cost != nil {
		node.Cost = func(addr netip.Addr, at place.Location) place.Cost {
			return place.CostOf(cfg.Cost(Peer{addr, at.Place.String(), Tier(at.Tier.String())}))
		}
	}
	node.Offline, node.DHT.Off, node.DHT.Bootstrap, node.Log = cfg.Offline, cfg.NoDHT, cfg.DHTBootstrap, cmp.Or(cfg.Log, node.Log)

	c, err := agent.Open(node)
	if _, taken := errors.AsType[agent.ListenError](err); taken {
		return nil, fmt.Errorf("%w; choose another with Config.Listen", err)
	} else if err != nil {
		return nil, err
	}
	c.Node().Limit(engine.Limits{Up: max(cfg.UploadLimit, 0), Down: max(cfg.DownloadLimit, 0)})
	return (*Client)(c), nil
}

func (c *Client) inner() *agent.Client { return (*agent.Client)(c) }

// Addr returns the address that the client listens on.
func (c *Client) Addr() netip.AddrPort { return c.inner().Addr() }

// Close stops every torrent, and waits until all that was verified is stored.
func (c *Client) Close() { c.inner().Close() }

// Options say how to fetch a torrent.
type Options struct {
	// Dir is where the content goes; the default is the working folder. What it already
	// holds is checked first, so adding a torrent again resumes it.
	Dir string
	// Only selects files by path, folder or glob. The default is all.
	Only []string
	// Trackers and Peers, as HOST:PORT, are used beside those that the source names.
	Trackers, Peers []string
	// DefaultTrackers are like Trackers, but are not used if the torrent is private.
	DefaultTrackers []string
	// Seed keeps it serving others once it is complete.
	Seed bool
	// MoveAside renames unrelated files that are in the way, instead of failing.
	MoveAside bool
	// Public lets a member of a fleet share the torrent with any peer, and not only with members.
	Public bool
}

// Add starts a torrent. The source is a torrent file, its http(s) URL, a magnet link
// or an info-hash. ctx bounds only the fetching of a URL.
func (c *Client) Add(ctx context.Context, source string, opt Options) (*Torrent, error) {
	src, err := c.inner().ReadSource(ctx, source)
	if err != nil {
		return nil, err
	}
	dir, err := localfs.ExpandHome(opt.Dir)
	if err != nil {
		return nil, err
	}
	d, err := c.inner().Start(source, src, agent.Options{
		Dir: dir, Only: opt.Only, Trackers: opt.Trackers, DefaultTrackers: opt.DefaultTrackers, Peers: opt.Peers, Seed: opt.Seed, MoveAside: opt.MoveAside,
		Public: opt.Public,
	})
	return (*Torrent)(d), err
}
