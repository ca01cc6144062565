package metainfo

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strings"

	"hither/internal/wire/bencode"
)

// NewInfo builds a v1 info dictionary. Every path starts with name, and a lone
// file whose path is just name takes the single-file form. Offsets are worked
// out, not read. The result has passed [ParseInfo], so it is within the limits.
func NewInfo(name string, pieceLength int64, files []File, hashes []Hash, private bool) (*Info, error) {
	sums := make([]Sums, len(hashes))
	for i, h := range hashes {
		sums[i].V1 = h
	}
	return V1.NewInfo(name, pieceLength, files, sums, private)
}

// NewInfo is [NewInfo] in any format. Unless that is V1, the files must be aligned
// and sorted by path, and the result has its piece layers.
func (f Format) NewInfo(name string, pieceLength int64, files []File, sums []Sums, private bool) (*Info, error) {
	dict, err := bencode.Dict{}, error(nil)
	if f != V2 {
		dict, err = describeV1(name, files, sums)
		if err != nil {
			return nil, err
		}
	}
	dict["name"] = bencode.String(name)
	dict["piece length"] = bencode.Int(pieceLength)
	if private {
		dict["private"] = bencode.Int(1)
	}
	if f == V1 {
		return ParseInfo(dict.Encode())
	}

	entries, layers := describeV2(pieceLength, files, sums)
	if f == V2 && len(entries) == 1 && slices.Equal(files[0].Path, []string{name, name}) {
		return nil, fmt.Errorf("v2 cannot tell the folder %q from the one file in it, which has the same name; use that file, or make a hybrid", name)
	}
	dict["meta version"], dict["file tree"] = bencode.Int(2), encodeFolder(entries, 0)
	in, err := ParseInfo(dict.Encode())
	if err != nil {
		return nil, err
	}
	if in.flaw != nil {
		return nil, in.flaw
	}
	in, err = in.WithLayers(layers)
	if err == nil && len(in.Raw)+len(in.Trees.layers) > MaxSize {
		return nil, fmt.Errorf("the torrent would be larger than %d MiB, which is the limit; use longer pieces", MaxSize>>20)
	}
	return in, err
}

// A treeEntry is a file, and its path in a file tree.
type treeEntry struct {
	path  []string
	value bencode.Value
}

func describeV2(pieceLength int64, files []File, sums []Sums) (entries []treeEntry, layers map[HashV2]Hashes) {
	layers = map[HashV2]Hashes{}
	for _, f := range files {
		if f.Pad {
			continue
		}
		attributes := f.attributes()
		if pieces := ceilDiv(f.Size, pieceLength); pieces > 0 {
			l := layer{height: heightOver(pieceLength / BlockSize)}
			for _, sum := range sums[:pieces] {
				l.nodes = append(l.nodes, sum.V2[:]...)
			}
			root := l.node(l.height+heightOver(pieces), 0)
			if pieces > 1 {
				layers[root] = l.nodes
			}
			attributes["pieces root"], sums = bencode.String(root[:]), sums[pieces:]
		}
		// In a file tree, a file is a dictionary whose only key is empty. The file of a
		// single-file torrent is listed under the torrent's name.
		entries = append(entries, treeEntry{slices.Concat(f.Path[min(1, len(f.Path)-1):], []string{""}), attributes.Encode()})
	}
	return entries, layers
}

// encodeFolder encodes sorted entries whose paths agree up to depth.
func encodeFolder(entries []treeEntry, depth int) bencode.Value {
	if len(entries) == 1 && len(entries[0].path) == depth {
		return entries[0].value
	}
	folder := bencode.Dict{}
	for len(entries) > 0 {
		name, n := entries[0].path[depth], 1
		for n < len(entries) && entries[n].path[depth] == name {
			n++
		}
		folder[name], entries = encodeFolder(entries[:n], depth+1), entries[n:]
	}
	return folder.Encode()
}

func describeV1(name string, files []File, sums []Sums) (bencode.Dict, error) {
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

	pieces := make([]byte, 0, len(sums)*sha1.Size)
	for _, sum := range sums {
		pieces = append(pieces, sum.V1[:]...)
	}
	dict["pieces"] = bencode.String(pieces)
	return dict, nil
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
