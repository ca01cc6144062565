package metainfo

import (
	"errors"
	"fmt"
	"net/url"
	"strings"
	"unicode/utf8"
)

// A Magnet names a torrent by its hash (BEP 9). At least one hash is set.
type Magnet struct {
	Hash     Hash
	HashV2   HashV2
	Name     string // Name is only a hint, until the info dictionary arrives.
	Trackers []string
	Peers    []string // Peers are meant to be HOST:PORT, but are not checked.
	WebSeeds []string
	Files    FileRanges // Files is nil if the link selects all files.
}

// ID returns the 20 bytes that name the torrent: its v1 hash, or else the start of its v2 hash.
func (m Magnet) ID() Hash {
	if m.Hash.IsZero() {
		return m.HashV2.Short()
	}
	return m.Hash
}

// IDs returns the names of the swarms that the link knows: its ID, and for a hybrid also its v2 name.
func (m Magnet) IDs() []Hash {
	if m.HashV2.IsZero() || m.HashV2.Short() == m.ID() {
		return []Hash{m.ID()}
	}
	return []Hash{m.Hash, m.HashV2.Short()}
}

const (
	magnetPrefix = "magnet:?"
	topicV1      = "urn:btih:"
	topicV2      = "urn:btmh:"
)

// ParseMagnet reads a magnet link. Parameters it does not know are ignored, and
// of two hashes of one kind the first counts.
func ParseMagnet(s string) (Magnet, error) {
	query, ok := cutPrefixFold(strings.TrimSpace(s), magnetPrefix)
	if !ok {
		return Magnet{}, errors.New("not a magnet link: one is " + magnetPrefix + "xt=" + topicV1 + " and an info-hash")
	}
	var m Magnet
	trackers, peers, webSeeds := urlSet{}, urlSet{}, urlSet{}
	for param := range strings.SplitSeq(query, "&") {
		// A link copied from a page's source has &amp; between parameters.
		key, value, _ := strings.Cut(strings.TrimPrefix(param, "amp;"), "=")
		// Repeated keys may be numbered: tr.1, tr.2.
		switch strings.TrimRight(strings.ToLower(key), ".0123456789") {
		case "xt":
			if err := m.addTopic(unescape(value)); err != nil {
				return Magnet{}, fmt.Errorf("magnet link: %w", err)
			}
		case "dn":
			name := unescape(strings.ReplaceAll(value, "+", " "))
			m.Name = strings.ToValidUTF8(name, string(utf8.RuneError))
		case "tr":
			m.Trackers = trackers.add(m.Trackers, unescape(value))
		case "x.pe":
			m.Peers = peers.add(m.Peers, unescape(value))
		case "ws":
			m.WebSeeds = webSeeds.add(m.WebSeeds, unescape(value))
		case "so":
			files, err := parseFileRanges(unescape(value))
			if err != nil {
				return Magnet{}, fmt.Errorf("magnet link: %w", err)
			}
			m.Files = append(m.Files, files...)
		}
	}
	if m.Hash.IsZero() && m.HashV2.IsZero() {
		return Magnet{}, errors.New("the magnet link names no torrent; it needs xt=" + topicV1 + " and an info-hash")
	}
	return m, nil
}

func (m *Magnet) addTopic(topic string) (err error) {
	if s, ok := cutPrefixFold(topic, topicV1); ok && m.Hash.IsZero() {
		m.Hash, err = ParseHash(s)
	}
	if s, ok := cutPrefixFold(topic, topicV2); ok && m.HashV2.IsZero() {
		m.HashV2, err = parseMultihash(s)
	}
	return err
}

// String returns the link.
func (m Magnet) String() string {
	var params []string
	add := func(key string, values ...string) {
		for _, value := range values {
			// Not every client reads a plus sign as a space.
			params = append(params, key+"="+strings.ReplaceAll(url.QueryEscape(value), "+", "%20"))
		}
	}
	if !m.Hash.IsZero() {
		params = append(params, "xt="+topicV1+m.Hash.String())
	}
	if !m.HashV2.IsZero() {
		params = append(params, "xt="+topicV2+multihashSHA256+m.HashV2.String())
	}
	if m.Name != "" {
		add("dn", m.Name)
	}
	add("tr", m.Trackers...)
	add("ws", m.WebSeeds...)
	add("x.pe", m.Peers...)
	if m.Files != nil {
		params = append(params, "so="+m.Files.String())
	}
	return magnetPrefix + strings.Join(params, "&")
}

// unescape decodes %XX. A value with a stray percent sign was never encoded, so it stays
// as it is. A plus sign is not turned into a space, since it may be part of a passkey.
func unescape(s string) string {
	if decoded, err := url.PathUnescape(s); err == nil {
		return decoded
	}
	return s
}

func cutPrefixFold(s, prefix string) (string, bool) {
	if len(s) < len(prefix) || !strings.EqualFold(s[:len(prefix)], prefix) {
		return s, false
	}
	return s[len(prefix):], true
}
