package disk

import (
	"hither/internal/content"
	"hither/internal/core/swarm"
	"hither/internal/wire/metainfo"
)

// Open is NewQueue for a torrent.
func (d *Disk) Open(info *metainfo.Info, storage Storage, checked func(swarm.Checked), failed func(error)) *Queue {
	return d.NewQueue(content.FromTorrent(info), storage, checked, failed)
}
