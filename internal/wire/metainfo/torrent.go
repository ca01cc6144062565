// Package metainfo reads and writes torrent files and magnet links.
//
// It knows v1 (BEP 3), v2 and hybrid (BEP 52) torrents, and how each hashes its
// pieces. It is strict about what a download depends on, such as lengths and
// hashes, and treats any other field of the wrong type as absent.
package metainfo

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"net"
	"slices"
	"time"

	"hither/internal/wire/bencode"
)

// A Torrent is a torrent file: the content, and hints on where to find it.
type Torrent struct {
	Info               *Info
	Trackers           [][]string // The trackers are grouped in tiers (BEP 12).
	WebSeeds           []string   // WebSeeds are HTTP servers that have the content (BEP 19).
	Nodes              []string   // Nodes are DHT contacts, as HOST:PORT (BEP 5). Encode leaves them out.
	Comment, CreatedBy string
	Created            time.Time // Created is zero if the file does not say.
}

var errTooLarge = fmt.Errorf("the torrent is larger than %d MiB, which is the limit; is this the content and not its .torrent file?", MaxSize>>20)

// Parse reads a torrent file. Bytes after its end are ignored, since web
// servers add them. The result keeps b, which the caller must not change.
func Parse(b []byte) (*Torrent, error) {
	if len(b) > MaxSize {
		return nil, errTooLarge
	}
	if !bencode.Value(b).IsDict() {
		return nil, notATorrent(b)
	}
	dict, _, err := bencode.Parse(b)
	if errors.Is(err, bencode.ErrTruncated) {
		return nil, fmt.Errorf("the torrent is cut off after %d bytes; download it again", len(b))
	}
	if err != nil {
		return nil, fmt.Errorf("not a valid torrent: %w; download it again", err)
	}
	info := dict.Get("info")
	if !info.IsDict() {
		return nil, errors.New(`not a torrent: it has no "info" dictionary`)
	}

	t := &Torrent{
		Trackers: readTrackers(dict),
		WebSeeds: urlSet{}.addAll(dict.Get("url-list")),
		Nodes:    readNodes(dict.Get("nodes")),
		Created:  readDate(dict.Get("creation date")),
	}
	declared := declarationIn(dict)
	cs := charsetNamed(declared.label())
	t.Comment, t.CreatedBy = cs.freeText(dict, "comment"), cs.freeText(dict, "created by")
	t.Info, err = parseInfo(info, declared)
	if err != nil {
		return nil, err
	}
	if err := t.Info.Trees.readLayers(dict.Get("piece layers")); err != nil {
		t.Info.flaw = err
	}
	return t, nil
}

// notATorrent says what b is instead, for the mistakes that people make.
func notATorrent(b []byte) error {
	const byteOrderMark = "\ufeff"
	text := bytes.TrimSpace(bytes.TrimPrefix(b, []byte(byteOrderMark)))
	starts := func(prefix string) bool {
		return len(text) >= len(prefix) && bytes.EqualFold(text[:len(prefix)], []byte(prefix))
	}
	switch {
	case len(text) == 0:
		return errors.New("not a torrent: it is empty; download it again")
	case starts("<"):
		return errors.New("not a torrent: it is an HTML page; the site may want you to sign in, so save the torrent with a browser")
	case starts("magnet:"):
		return errors.New("not a torrent: it holds a magnet link; give the link itself, in quotes")
	case starts("http://"), starts("https://"):
		return errors.New("not a torrent: it holds a URL; give the URL itself, in quotes")
	case bytes.HasPrefix(b, []byte("\x1f\x8b")):
		return errors.New("not a torrent: it is compressed with gzip; unpack it first")
	default:
		return fmt.Errorf("not a torrent: it starts with %.16q, not with a bencoded dictionary", b)
	}
}

// readTrackers follows BEP 12: "announce" counts only if there is no list.
func readTrackers(dict bencode.Value) [][]string {
	var tiers [][]string
	seen := urlSet{}
	for item := range dict.Get("announce-list").Items() {
		if tier := seen.addAll(item); tier != nil {
			tiers = append(tiers, tier)
		}
	}
	if tiers == nil {
		if tier := seen.addAll(dict.Get("announce")); tier != nil {
			return [][]string{tier}
		}
	}
	return tiers
}

func readNodes(list bencode.Value) (nodes []string) {
	seen := urlSet{}
	for item := range list.Items() {
		var host string
		for field := range item.Items() {
			if port, _ := field.Int(); host != "" && port > 0 && port <= math.MaxUint16 {
				nodes = seen.add(nodes, net.JoinHostPort(host, fmt.Sprint(port)))
			}
			host, _ = field.Text()
		}
	}
	return nodes
}

// readDate reads seconds since 1970, or the milliseconds that some tools write.
func readDate(v bencode.Value) time.Time {
	const maxSeconds = 1e11 // This is the year 5138 in seconds, and 1973 in milliseconds.
	n, _ := v.Int()
	if n >= maxSeconds {
		n /= 1000
	}
	if n <= 0 || n >= maxSeconds {
		return time.Time{}
	}
	return time.Unix(n, 0).UTC()
}

// Encode returns the torrent file. The info dictionary is written as it was
// found, so the hash stays the same.
func (t *Torrent) Encode() []byte {
	dict := bencode.Dict{
		"info":         t.Info.Raw,
		"url-list":     encodeStrings(t.WebSeeds),
		"comment":      encodeString(t.Comment),
		"created by":   encodeString(t.CreatedBy),
		"encoding":     t.Info.declared.encoding,
		"codepage":     t.Info.declared.codePage,
		"piece layers": t.Info.Trees.layers,
	}
	if t.Info.declared.label() != "" { // The two texts are UTF-8, whatever the declaration says.
		dict["comment.utf-8"], dict["created by.utf-8"] = dict["comment"], dict["created by"]
	}
	if !t.Created.IsZero() {
		dict["creation date"] = bencode.Int(t.Created.Unix())
	}
	trackers := slices.Concat(t.Trackers...)
	if len(trackers) > 0 {
		dict["announce"] = bencode.String(trackers[0])
	}
	if len(trackers) > 1 {
		tiers := make([]bencode.Value, len(t.Trackers))
		for i, tier := range t.Trackers {
			tiers[i] = encodeStrings(tier)
		}
		dict["announce-list"] = bencode.List(tiers...)
	}
	return dict.Encode()
}

// Magnet returns the magnet link for t.
func (t *Torrent) Magnet() Magnet {
	return Magnet{
		Hash:     t.Info.Hash,
		HashV2:   t.Info.HashV2,
		Name:     t.Info.Name,
		Trackers: slices.Concat(t.Trackers...),
		WebSeeds: slices.Clone(t.WebSeeds),
	}
}
