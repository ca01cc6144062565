package agent

import (
	"context"

	"hither/internal/content"
	"hither/internal/engine"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// ShareOptions say how to seed content.
type ShareOptions struct {
	// Trackers are the torrent's own. Embedded, if set, names the tracker that runs beside the
	// seed, which hears of the torrent even while one of the others answers.
	Trackers, Embedded engine.Tiers
	Peers              []string // Each is HOST:PORT.
	// Publish lets searches find the torrent by its name and by Tags.
	Publish bool
	Tags    []string
	// Public is as in Options.
	Public bool
}

// Share seeds the file or folder at path, from which info has just been made. It does not hash it again.
func (c *Client) Share(path string, info *metainfo.Info, opt ShareOptions) (*engine.Torrent, error) {
	spec := engine.Spec{
		Hash: info.ID(), HashV2: info.HashV2, Info: info, Peers: opt.Peers, Seed: true, Publish: opt.Publish, Tags: opt.Tags, MembersOnly: !opt.Public,
		Open: func(context.Context, *metainfo.Info) (engine.Storage, error) {
			return store.OpenComplete(path, content.FromTorrent(info))
		},
	}
	if len(opt.Trackers) > 0 {
		spec.Trackers = []engine.Tiers{opt.Trackers}
	}
	if len(opt.Embedded) > 0 {
		spec.NamedTrackers = []engine.Tiers{opt.Embedded}
	}
	return c.node.Add(spec)
}
