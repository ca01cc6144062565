package metainfo

import (
	"crypto/sha1"
	"slices"
)

// Info is the info dictionary: the part of a torrent that its hash covers.
// It is not changed once made, so goroutines may share it.
type Info struct {
	Raw         []byte // Raw is the dictionary exactly as it was found.
	Hash        Hash   // Hash is zero in a v2-only torrent.
	HashV2      HashV2 // HashV2 is zero in a v1 torrent.
	Name        string // Name is valid UTF-8, and never empty.
	PieceLength int64
	Length      int64 // Length is the size of all files together, pads included.
	// Files is a hybrid's list as its v1 half has it. A v2-only torrent lists no pads, so
	// the parser adds those that make each file start on a piece boundary.
	Files   []File
	Private bool  // Peers come from the torrent's trackers only (BEP 27).
	Trees   Trees // Trees is empty in a v1 torrent.

	pieces []byte // pieces has the v1 piece hashes, end to end.
	flaw   error
	// declared comes from the torrent file, outside the info dictionary. It is kept because
	// the names cannot be decoded again without it.
	declared declaration
}

// ID returns the 20 bytes that name the torrent: its v1 hash, or else the start of its v2 hash.
func (in *Info) ID() Hash { return Magnet{Hash: in.Hash, HashV2: in.HashV2}.ID() }

// IDs returns the names of the torrent's swarms: its ID, and for a hybrid also its v2 name.
func (in *Info) IDs() []Hash { return Magnet{Hash: in.Hash, HashV2: in.HashV2}.IDs() }

// V1 reports whether the torrent can be fetched by BEP 3, which is also true of a hybrid.
func (in *Info) V1() bool { return !in.Hash.IsZero() }

// V2 reports whether the torrent has a file tree (BEP 52), which is also true of a hybrid.
func (in *Info) V2() bool { return !in.HashV2.IsZero() }

// Pieces returns the number of pieces. A torrent whose files are all empty has none.
func (in *Info) Pieces() int {
	if len(in.Trees.files) > 0 {
		return int(ceilDiv(in.Length, in.PieceLength))
	}
	return len(in.pieces) / sha1.Size
}

// Size returns the bytes of content, without pad files.
func (in *Info) Size() int64 {
	var size int64
	for _, f := range in.Files {
		if !f.Pad {
			size += f.Size
		}
	}
	return size
}

// Flaw returns why a v2 or hybrid torrent cannot be fetched, or nil. Such a torrent still
// parses, so that its name and files can be shown.
func (in *Info) Flaw() error { return in.flaw }

// Verifiable reports whether the hash of every piece is known. Only a v2-only torrent
// can lack some: its piece layers are no part of the info dictionary.
func (in *Info) Verifiable() bool {
	return in.V1() || !slices.ContainsFunc(in.Trees.files, func(t tree) bool { return !t.known() })
}

// WithLayers returns a copy of in that also has these piece layers, by their roots.
func (in *Info) WithLayers(layers map[HashV2]Hashes) (*Info, error) {
	trees, err := in.Trees.withLayers(layers)
	if err != nil {
		return nil, err
	}
	with := *in
	with.Trees = trees
	return &with, nil
}
