package metainfo

import (
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"

	"hither/internal/wire/bencode"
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
	Private bool // Peers come from the torrent's trackers only (BEP 27).

	pieces []byte         // pieces has the v1 piece hashes, end to end.
	trees  []tree         // trees has one entry for each v2 file with data, in the order of the pieces.
	byRoot map[HashV2]int // byRoot has the index of the first tree with each root.
	flaw   error

	// These two come from the torrent file, outside the info dictionary. They are kept
	// because names cannot be decoded, nor v2 pieces verified, without them.
	declared declaration
	layers   bencode.Value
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
	if len(in.trees) > 0 {
		return int(ceilDiv(in.Length, in.PieceLength))
	}
	return len(in.pieces) / sha1.Size
}

// PieceHash returns the v1 hash of piece i.
func (in *Info) PieceHash(i int) Hash { return Hash(in.pieces[i*sha1.Size:]) }

// PieceSize returns the length of piece i. Only the last can be short.
func (in *Info) PieceSize(i int) int64 {
	return min(in.PieceLength, in.Length-int64(i)*in.PieceLength)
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

// ParseInfo reads a bare info dictionary, as peers send it (BEP 9). The result
// keeps raw, which the caller must not change.
func ParseInfo(raw []byte) (*Info, error) {
	if len(raw) > MaxSize {
		return nil, errTooLarge
	}
	dict, rest, err := bencode.Parse(raw)
	if err != nil {
		return nil, fmt.Errorf("the torrent's info dictionary is damaged: %w", err)
	}
	if !dict.IsDict() || len(rest) > 0 {
		return nil, errors.New("the torrent's info is not a single dictionary")
	}
	return parseInfo(dict, declaration{})
}

func parseInfo(dict bencode.Value, declared declaration) (*Info, error) {
	version, _ := dict.Get("meta version").Int()
	if version > 2 {
		return nil, fmt.Errorf("the torrent has meta version %d, and only 1 and 2 are known; ask its publisher for one of those", version)
	}
	fileTree := dict.Get("file tree")
	v2 := version == 2 && fileTree.IsDict()
	v1 := !v2 || dict.Get("pieces") != nil

	private, _ := dict.Get("private").Int()
	in := &Info{Raw: dict, Private: private != 0, declared: declared}
	if v1 {
		in.Hash = sha1.Sum(dict)
	}
	if v2 {
		in.HashV2 = sha256.Sum256(dict)
	}
	if err := in.readPieceLength(dict); err != nil {
		return nil, err
	}
	name, err := in.readName(dict)
	if err != nil {
		return nil, err
	}

	utf8Name, _ := dict.Get("name.utf-8").Text()
	cs, list := charsetOf(declarationIn(dict), declared), fileList{utf8Name: name == utf8Name}
	if v1 {
		err = list.addV1(name, dict)
	} else {
		err = list.addV2(name, fileTree)
	}
	if err != nil {
		return nil, err
	}
	if len(list.files) == 0 {
		return nil, errors.New("the torrent lists no files")
	}
	cs.repairPaths(&list)
	in.Name, in.Files, in.Length = list.files[0].Path[0], list.files, list.length

	if v1 {
		if err := in.readPieces(dict); err != nil {
			return nil, err
		}
	}
	if v1 && v2 {
		list = fileList{utf8Name: list.utf8Name}
		in.flaw = list.addV2(name, fileTree)
		cs.repairPaths(&list)
	}
	if v2 && in.flaw == nil {
		in.flaw = in.buildTrees(list)
	}
	return in, nil
}

func (in *Info) readPieceLength(dict bencode.Value) error {
	n, ok := dict.Get("piece length").Int()
	if !ok {
		return errors.New(`the torrent's "piece length" is missing or not a 64-bit number`)
	}
	if n < 1 || n > MaxPieceLength {
		return fmt.Errorf("the torrent's piece length is %d; it must be from 1 byte to %d MiB", n, MaxPieceLength>>20)
	}
	in.PieceLength = n
	return nil
}

// readName returns the name as the torrent spells it, or the info-hash if the name is empty.
func (in *Info) readName(dict bencode.Value) (string, error) {
	name, ok := preferUTF8(dict, "name")
	switch {
	case !ok:
		return "", errors.New(`the torrent's "name" is missing or not a string`)
	case name != "":
		return name, nil
	case in.V1():
		return in.Hash.String(), nil
	default:
		return in.HashV2.String(), nil
	}
}

func (in *Info) readPieces(dict bencode.Value) error {
	want := (in.Length + in.PieceLength - 1) / in.PieceLength
	if want > MaxPieces {
		return fmt.Errorf("the torrent has %d pieces and the limit is %d; make it again with larger pieces", want, MaxPieces)
	}
	pieces, ok := dict.Get("pieces").Bytes()
	switch {
	case !ok && want > 0:
		return errors.New(`the torrent's "pieces" is missing or not a string, so its content cannot be verified`)
	case len(pieces)%sha1.Size != 0:
		return fmt.Errorf(`the torrent's "pieces" has %d bytes, which is no whole number of %d-byte hashes`, len(pieces), sha1.Size)
	case int64(len(pieces)/sha1.Size) != want:
		return fmt.Errorf("the torrent has hashes for %d pieces, but its %d bytes make %d", len(pieces)/sha1.Size, in.Length, want)
	}
	in.pieces = pieces
	return nil
}
