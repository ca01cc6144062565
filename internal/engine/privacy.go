package engine

import (
	"net/netip"

	"hither/internal/core/swarm/neighbour"
	"hither/internal/wire/metainfo"
)

// A visibility is whether a torrent may be spoken of in public (BEP 27).
type visibility uint8

const (
	// unknownVisibility is that of a link whose metadata has not come yet.
	unknownVisibility visibility = iota
	publicTorrent
	privateTorrent
)

// privacy keeps a private torrent from strangers: the peers that its link found in public,
// before the metadata showed that it is private.
type privacy struct {
	visibility visibility
	// inFleet says that only members take part. There is then no stranger, and a private torrent counts as public.
	inFleet   bool
	strangers neighbour.Strangers // It is empty unless the torrent started from a link that has not proved public.
	// exposed says that we have announced ourselves on the local network or to a default tracker.
	// Until then, a caller had our address from its user or from a tracker of the torrent.
	exposed bool
}

// newPrivacy takes a nil info for a link and for a blob.
func newPrivacy(info *metainfo.Info, a audience) privacy {
	p := privacy{inFleet: a != anyPeer}
	p.visibility = p.visibilityOf(info)
	return p
}

func (p *privacy) visibilityOf(info *metainfo.Info) visibility {
	switch {
	case p.inFleet:
		return publicTorrent
	case info == nil:
		return unknownVisibility
	case info.Private:
		return privateTorrent
	}
	return publicTorrent
}

func (p *privacy) isPrivate() bool { return p.visibility == privateTorrent }

// learn records what a link's metadata says. The peers are those that are connected.
func (p *privacy) learn(info *metainfo.Info, peers []netip.AddrPort) {
	p.visibility = p.visibilityOf(info)
	switch {
	case !p.isPrivate():
		p.strangers = neighbour.Strangers{}
	case p.anyMayBeStranger():
		for _, addr := range peers {
			p.strangers.Met(addr)
		}
	}
}

// anyMayBeStranger reports whether every peer must be taken for a possible stranger, and not only
// those that public sources have named. That is so if we have announced ourselves in public, or
// if the list of strangers is full.
func (p *privacy) anyMayBeStranger() bool { return p.exposed || p.strangers.Full() }

// heardInPublic records an address that may be a stranger's.
func (p *privacy) heardInPublic(addr netip.AddrPort) {
	if p.visibility == unknownVisibility {
		p.strangers.Heard(addr)
	}
}

// parted remembers the listening address of a peer that has disconnected, if it may be a stranger.
func (p *privacy) parted(addr netip.AddrPort) {
	if p.anyMayBeStranger() {
		p.heardInPublic(addr)
	}
}

// vouchFor records an address from the user, the link or one of the torrent's own trackers. It is no stranger's.
func (p *privacy) vouchFor(addr netip.AddrPort) {
	if p.visibility == unknownVisibility || p.strangers.Suspects(addr.Addr()) {
		p.strangers.Named(addr)
	}
}

// suspects reports whether a caller from this host may be a stranger to a private torrent.
func (p *privacy) suspects(host netip.Addr) bool { return p.isPrivate() && p.strangers.Suspects(host) }

// admits reports whether a caller from a suspected host may stay, given where it listens.
func (p *privacy) admits(listens netip.AddrPort) bool { return p.strangers.Admits(listens) }
