package metainfo

import (
	"crypto/sha1"
	"fmt"
	"strings"

	"hither/internal/wire/bencode"
)

// NewInfo builds a v1 info dictionary. Every path starts with name, and a lone
// file whose path is just name takes the single-file form. Offsets are worked
// out, not read. The result has passed [ParseInfo], limits and all.
func NewInfo(name string, pieceLength int64, files []File, hashes []Hash, private bool) (*Info, error) {
	dict := bencode.Dict{}
	if len(files) == 1 && len(files[0].Path) == 1 && files[0].Path[0] == name {
		dict = files[0].attributes()
	} else {
		entries := make([]bencode.Value, len(files))
		for i, f := range files {
			if len(f.Path) < 2 || f.Path[0] != name {
				return nil, fmt.Errorf("file %q is not inside the torrent's folder %q", strings.Join(f.Path, "/"), name)
			}
			entry := f.attributes()
			entry["path"] = encodeStrings(f.Path[1:])
			entries[i] = entry.Encode()
		}
		dict["files"] = bencode.List(entries...)
	}

	pieces := make([]byte, 0, len(hashes)*sha1.Size)
	for _, h := range hashes {
		pieces = append(pieces, h[:]...)
	}
	dict["name"] = bencode.String(name)
	dict["piece length"] = bencode.Int(pieceLength)
	dict["pieces"] = bencode.String(pieces)
	if private {
		dict["private"] = bencode.Int(1)
	}
	return ParseInfo(dict.Encode())
}

// attributes returns the keys that describe f in both forms of torrent.
func (f File) attributes() bencode.Dict {
	var attr string
	if f.Pad {
		attr += "p"
	}
	if f.Executable {
		attr += "x"
	}
	if len(f.Link) > 0 {
		attr += "l"
	}
	return bencode.Dict{
		"length":       bencode.Int(f.Size),
		"attr":         encodeString(attr),
		"symlink path": encodeStrings(f.Link),
	}
}

// encodeString encodes s, which is absent if empty.
func encodeString(s string) bencode.Value {
	if s == "" {
		return nil
	}
	return bencode.String(s)
}

// encodeStrings encodes a list, which is absent if empty.
func encodeStrings(list []string) bencode.Value {
	if len(list) == 0 {
		return nil
	}
	items := make([]bencode.Value, len(list))
	for i, s := range list {
		items[i] = bencode.String(s)
	}
	return bencode.List(items...)
}
