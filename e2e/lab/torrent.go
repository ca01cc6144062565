package lab

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
)

// A Torrent is a torrent file, with what hither inspect says about it.
type Torrent struct {
	Path       string   `json:"-"`
	InfoHash   string   `json:"infohash"`
	InfoHashV2 string   `json:"infohash_v2"`
	Trackers   []string `json:"trackers"`
}

// Create runs hither create with these flags, and puts the torrent file beside the content.
func (l *Lab) Create(content Content, flags ...string) (Torrent, error) {
	path := content.Path() + ".torrent"
	if _, err := l.output(append([]string{"create", content.Path(), "--out", path}, flags...)...); err != nil {
		return Torrent{}, err
	}
	return l.Inspect(path)
}

// Inspect reads a torrent file.
func (l *Lab) Inspect(path string) (Torrent, error) {
	out, err := l.output("inspect", "--json", path)
	if err != nil {
		return Torrent{}, err
	}
	torrent := Torrent{Path: path}
	err = json.Unmarshal(out, &torrent)
	return torrent, err
}

// Magnet returns a link with the v1 info-hash and the trackers.
func (t Torrent) Magnet() string { return t.link("urn:btih:" + t.InfoHash) }

// MagnetV2 is Magnet with the v2 info-hash in its place.
func (t Torrent) MagnetV2() string { return t.link("urn:btmh:1220" + t.InfoHashV2) }

func (t Torrent) link(topic string) string {
	var link strings.Builder
	link.WriteString("magnet:?xt=" + topic)
	for _, tracker := range t.Trackers {
		link.WriteString("&tr=" + url.QueryEscape(tracker))
	}
	return link.String()
}

func (l *Lab) output(args ...string) ([]byte, error) {
	var stderr strings.Builder
	cmd := l.Command(l.Dir, args...)
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %s", cmd, err, &stderr)
	}
	return out, nil
}
