package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"

	"hither/internal/base/unpack"
	"hither/internal/transport"
	"hither/internal/wire/metainfo"
)

// A Source is what a SOURCE argument names.
type Source struct {
	Torrent *metainfo.Torrent // It is nil for a magnet link or an info-hash.
	File    []byte            // It is what Torrent was read from.
	Info    *metainfo.Info    // It is nil unless the metadata is known.
	Magnet  metainfo.Magnet   // It is always set. For a torrent file, it is that file's link.
}

func schemeOf(link string) string {
	scheme, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(link)), ":")
	return scheme
}

// ReadLink reads a torrent's http or https URL, a magnet link or a bare info-hash. The URL
// may redirect to a magnet link.
func ReadLink(ctx context.Context, link string) (Source, error) {
	return readLink(ctx, link, transport.Dialer{})
}

// ReadSource is ReadLink that also reads a torrent file. A file outranks an info-hash
// of the same spelling.
func ReadSource(ctx context.Context, arg string) (Source, error) {
	return readSource(ctx, arg, transport.Dialer{})
}

// ReadLink is like the function of that name, but uses only Config.Interface if that is set.
func (c *Client) ReadLink(ctx context.Context, link string) (Source, error) {
	return readLink(ctx, link, c.host.dialer)
}

// ReadSource is like the function of that name, but uses only Config.Interface if that is set.
func (c *Client) ReadSource(ctx context.Context, arg string) (Source, error) {
	return readSource(ctx, arg, c.host.dialer)
}

func readLink(ctx context.Context, link string, dialer transport.Dialer) (Source, error) {
	switch link = strings.TrimSpace(link); schemeOf(link) {
	case "magnet":
		magnet, err := metainfo.ParseMagnet(link)
		return Source{Magnet: magnet}, err
	case "http", "https":
		return readURL(ctx, link, dialer)
	}
	hash, err := metainfo.ParseHash(link)
	if err != nil {
		return Source{}, fmt.Errorf("%.80q is not a magnet link, an http(s) URL or a 40-digit info-hash", Redact(link))
	}
	return Source{Magnet: metainfo.Magnet{Hash: hash}}, nil
}

func readSource(ctx context.Context, arg string, dialer transport.Dialer) (Source, error) {
	if slices.Contains([]string{"magnet", "http", "https"}, schemeOf(arg)) {
		return readLink(ctx, arg, dialer)
	}
	data, err := ReadFile(arg, metainfo.MaxSize)
	if err == nil {
		return ParseSource(arg, data)
	}
	if src, notHash := readLink(ctx, arg, dialer); notHash == nil {
		return src, nil
	}
	if errors.Is(err, fs.ErrNotExist) {
		return Source{}, fmt.Errorf("there is no file %s; give a torrent file, its http(s) URL, a magnet link or a 40-digit info-hash", Redact(arg))
	}
	return Source{}, err
}

// ParseSource reads a torrent file, which errors call by that name.
func ParseSource(name string, data []byte) (Source, error) {
	torrent, err := metainfo.Parse(data)
	if err != nil {
		return Source{}, fmt.Errorf("%s: %w", name, err)
	}
	return Source{torrent, data, torrent.Info, torrent.Magnet()}, nil
}

// CheckTracker checks a tracker's URL. It accepts WebSocket trackers too, for the clients that use them.
func CheckTracker(tracker string) error {
	u, err := url.Parse(tracker)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"http", "https", "udp", "ws", "wss"}, u.Scheme) || u.Scheme == "udp" && u.Port() == "" {
		return fmt.Errorf("%.200q is not a tracker's URL; write it like http://host:6969/announce or udp://host:6969", tracker)
	}
	return nil
}

// CheckSources checks trackers' URLs, and peers as HOST:PORT.
func CheckSources(trackers, peers []string) error {
	for _, tracker := range trackers {
		if err := CheckTracker(tracker); err != nil {
			return err
		}
	}
	for _, peer := range peers {
		host, port, _ := net.SplitHostPort(peer)
		if number, err := strconv.ParseUint(port, 10, 16); host == "" || err != nil || number == 0 {
			return fmt.Errorf("the peer %.80q is not HOST:PORT; write it like 10.0.0.5:6881", peer)
		}
	}
	return nil
}

// ReadFile reads the file at path, unless it is larger than limit.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	var data []byte
	if err == nil {
		defer f.Close()
		data, err = unpack.ReadAtMost(f, limit)
	}
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		err = e.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return data, nil
}
