package metainfo

import (
	"cmp"
	"crypto/sha1"
	"crypto/sha256"
	"errors"
	"fmt"

	"hither/internal/wire/bencode"
)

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

// parseInfo reads an info dictionary, given the declaration in the torrent file around it.
func parseInfo(dict bencode.Value, declared declaration) (*Info, error) {
	version, _ := dict.Get("meta version").Int()
	if version > 2 {
		return nil, fmt.Errorf("the torrent has meta version %d, and only 1 and 2 are known; ask its publisher for one of those", version)
	}
	fileTree := dict.Get("file tree")
	v2 := version == 2 && fileTree.IsDict()
	v1 := !v2 || dict.Get("pieces") != nil

	pieceLength, err := readPieceLength(dict)
	if err != nil {
		return nil, err
	}
	private, _ := dict.Get("private").Int()
	in := &Info{Raw: dict, PieceLength: pieceLength, Private: private != 0, declared: declared}
	if v1 {
		in.Hash = sha1.Sum(dict)
	}
	label := cmp.Or(declarationIn(dict).label(), declared.label())
	if v2 {
		in.HashV2 = sha256.Sum256(dict)
		label = "" // BEP 52 allows only UTF-8.
	}
	name, utf8Name, err := readName(dict, in)
	if err != nil {
		return nil, err
	}

	cs, list := charsetNamed(label), fileList{utf8Name: utf8Name}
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
	cs.decodePaths(&list)
	in.Name, in.Files, in.Length = list.files[0].Path[0], list.files, list.length

	if v1 {
		in.pieces, err = readPieceHashes(dict, in.Length, pieceLength)
		if err != nil {
			return nil, err
		}
	}
	if v1 && v2 {
		list = fileList{utf8Name: utf8Name}
		in.flaw = list.addV2(name, fileTree)
		cs.decodePaths(&list)
	}
	if v2 && in.flaw == nil {
		in.flaw = addTrees(in, list)
	}
	return in, nil
}

func readPieceLength(dict bencode.Value) (int64, error) {
	n, ok := dict.Get("piece length").Int()
	if !ok {
		return 0, errors.New(`the torrent's "piece length" is missing or not a 64-bit number`)
	}
	if n < 1 || n > MaxPieceLength {
		return 0, fmt.Errorf("the torrent's piece length is %d; it must be from 1 byte to %d MiB", n, MaxPieceLength>>20)
	}
	return n, nil
}

// readName returns the name as the torrent spells it, or the info-hash of in if the name is
// empty. It also reports whether the name is known to be UTF-8.
func readName(dict bencode.Value, in *Info) (name string, isUTF8 bool, err error) {
	name, isUTF8, ok := preferUTF8(dict, "name")
	switch {
	case !ok:
		return "", false, errors.New(`the torrent's "name" is missing or not a string`)
	case name != "":
		return name, isUTF8, nil
	case in.V1():
		return in.Hash.String(), true, nil
	default:
		return in.HashV2.String(), true, nil
	}
}

// readPieceHashes returns the v1 hashes of content that has this length, end to end.
func readPieceHashes(dict bencode.Value, length, pieceLength int64) ([]byte, error) {
	want := ceilDiv(length, pieceLength)
	if want > MaxPieces {
		return nil, fmt.Errorf("the torrent has %d pieces and the limit is %d; make it again with larger pieces", want, MaxPieces)
	}
	pieces, ok := dict.Get("pieces").Bytes()
	switch {
	case !ok && want > 0:
		return nil, errors.New(`the torrent's "pieces" is missing or not a string, so its content cannot be verified`)
	case len(pieces)%sha1.Size != 0:
		return nil, fmt.Errorf(`the torrent's "pieces" has %d bytes, which is no whole number of %d-byte hashes`, len(pieces), sha1.Size)
	case int64(len(pieces)/sha1.Size) != want:
		return nil, fmt.Errorf("the torrent has hashes for %d pieces, but its %d bytes make %d", len(pieces)/sha1.Size, length, want)
	}
	return pieces, nil
}
