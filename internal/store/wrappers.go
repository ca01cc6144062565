package store

// This file keeps the entry points that other packages still call under their old names and
// types. It goes once those callers use content.Content and the packages below this one.

import (
	"context"
	"iter"

	"hither/internal/base/atomicfile"
	"hither/internal/content"
	"hither/internal/store/create"
	"hither/internal/store/localfs"
	"hither/internal/store/statedir"
	"hither/internal/wire/metainfo"
)

// Open is OpenContent for a torrent.
func Open(ctx context.Context, dir string, info *metainfo.Info, opt Options) (*Files, error) {
	return OpenContent(ctx, dir, content.FromTorrent(info), opt)
}

// OpenComplete is OpenCompleteContent for a torrent.
func OpenComplete(path string, info *metainfo.Info) (*Files, error) {
	return OpenCompleteContent(path, content.FromTorrent(info))
}

// AtRest is ContentAtRest for a torrent.
func AtRest(info *metainfo.Info, r *Record) *Files {
	return ContentAtRest(content.FromTorrent(info), r)
}

// Inspect is InspectContent for a torrent.
func Inspect(dir string, info *metainfo.Info, skip []bool) (*Record, error) {
	return InspectContent(dir, content.FromTorrent(info), skip)
}

// Remove is RemoveContent for a torrent.
func Remove(ctx context.Context, dir string, info *metainfo.Info, opt Options) (Removal, error) {
	return RemoveContent(ctx, dir, content.FromTorrent(info), opt)
}

// Adopt is AdoptContent for a torrent.
func Adopt(ctx context.Context, dir, from string, info *metainfo.Info, opt Options) error {
	return AdoptContent(ctx, dir, from, content.FromTorrent(info), opt)
}

// Paths is PathsOf for a torrent.
func (p *Placement) Paths(info *metainfo.Info) iter.Seq2[int, string] { return p.PathsOf(info.Files) }

// Upgrade is UpgradeFor for a torrent.
func (old RecordV1) Upgrade(dir string, info *metainfo.Info, h History) *Record {
	return old.UpgradeFor(dir, info.Files, h)
}

// WriteFile is atomicfile.Write if replace is set, and otherwise atomicfile.Create.
func WriteFile(path string, data []byte, replace bool) error {
	if replace {
		return atomicfile.Write(path, data, 0o666)
	}
	return atomicfile.Create(path, data, 0o666)
}

type (
	// State is statedir.Dir.
	State = statedir.Dir
	// CreateOptions is create.Options.
	CreateOptions = create.Options
	// Filter is create.Filter.
	Filter = create.Filter
	// Omission is create.Omission.
	Omission = create.Omission
)

// These functions have moved to other packages.
var (
	NewState          = statedir.New
	SaveState         = statedir.Save
	SyncFolder        = atomicfile.SyncDir
	Create            = create.Torrent
	CheckPieceLength  = create.CheckPieceLength
	ChoosePieceLength = create.ChoosePieceLength
	RealPath          = localfs.RealPath
	IsSameName        = localfs.IsSameName
	ExpandHome        = localfs.ExpandHome
)
