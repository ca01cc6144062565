package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
)

var (
	scrapeAnswer = regexp.MustCompile(`d5:files`)
	scrapeSeed   = regexp.MustCompile(`8:completei[1-9]`)
	hexByte      = regexp.MustCompile(`..`)
)

// AnnounceURL returns the URL, with the scheme http or udp, of a tracker on the
// host. A torrent can name it before the tracker runs.
func (h Host) AnnounceURL(scheme string) string {
	return fmt.Sprintf("%s://%s/announce", scheme, h.Addr)
}

// A Tracker is opentracker, serving one torrent over HTTP and UDP.
type Tracker struct {
	*Process
	host    Host
	torrent Torrent
}

// StartTracker starts a tracker on a host of a Network, and waits until it answers. The
// tracker's files go in home. The caller must Kill it.
func (h Host) StartTracker(ctx context.Context, home string, torrent Torrent) (*Tracker, error) {
	if h.ns == nil {
		return nil, ErrNoNamespaces
	}
	// Debian's build serves only the torrents on a list, which it reads as the user nobody.
	const list = "torrents.txt"
	path := filepath.Join(home, list)
	err := errors.Join(os.WriteFile(path, []byte(torrent.InfoHash+"\n"), 0o644), os.Chmod(path, 0o644), os.Chmod(home, 0o755))
	if err != nil {
		return nil, err
	}
	port := strconv.Itoa(int(h.Addr.Port()))
	cmd := exec.Command("opentracker", "-i", h.Addr.Addr().String(), "-p", port, "-P", port, "-d", home, "-u", "nobody", "-w", list)
	p, err := h.Start(confine(cmd, home))
	if err != nil {
		return nil, err
	}
	t := &Tracker{p, h, torrent}
	if err := t.await(ctx, scrapeAnswer); err != nil {
		p.Kill()
		return nil, fmt.Errorf("waiting for the tracker: %w\n%s", err, p.Report())
	}
	return t, nil
}

// AwaitSeed waits until a seed has announced itself.
func (t *Tracker) AwaitSeed(ctx context.Context) error {
	if err := t.await(ctx, scrapeSeed); err != nil {
		return fmt.Errorf("waiting for a seed to announce: %w", err)
	}
	return nil
}

func (t *Tracker) await(ctx context.Context, want *regexp.Regexp) error {
	return Poll(ctx, func() bool {
		answer, err := t.scrape(ctx)
		return err == nil && want.Match(answer)
	})
}

// scrape speaks HTTP by hand, since net/http would dial from outside the namespace.
func (t *Tracker) scrape(ctx context.Context) ([]byte, error) {
	var conn net.Conn
	err := t.host.ns.do(func() (err error) {
		conn, err = new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, t.host.Addr)
		return err
	})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	hash := hexByte.ReplaceAllString(t.torrent.InfoHash, "%$0")
	if _, err := fmt.Fprintf(conn, "GET /scrape?info_hash=%s HTTP/1.0\r\n\r\n", hash); err != nil {
		return nil, err
	}
	return io.ReadAll(conn)
}
