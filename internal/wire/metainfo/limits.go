package metainfo

// These constants limit what a torrent may ask of us. Real torrents stay well inside them.
const (
	// MaxSize is the largest torrent file or info dictionary, in bytes. It
	// holds the hashes of MaxPieces pieces with room to spare for the files.
	MaxSize = 64 << 20

	// MaxPieceLength is the largest piece that common tools offer to make.
	MaxPieceLength = 256 << 20

	// MaxPieces keeps the bitfield of each peer at 256 KiB.
	MaxPieces = 1 << 21

	// MaxLength bounds one file and the sum of all, at 512 TiB, so that no
	// arithmetic on offsets can overflow.
	MaxLength int64 = MaxPieces * MaxPieceLength

	// MaxFiles bounds the file list, pad files included.
	MaxFiles = 1 << 20

	// MaxPathDepth bounds the elements of a path, the torrent's name included.
	// A v2 file tree this deep still fits in [bencode.MaxDepth].
	MaxPathDepth = 64

	// MaxPathBytes bounds the memory of all paths together. A torrent spells
	// its name, and in v2 each folder, only once, so its size is no bound.
	MaxPathBytes = 256 << 20

	// MaxURLs is how many trackers, and how many web seeds or peers, are kept
	// from a torrent or magnet link. The rest are ignored.
	MaxURLs = 1000
)
