package shield

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"

	"hither/internal/base/serve/udp"
	"hither/internal/core/overload"
	"hither/internal/wire/announce"
)

const (
	// maxBody bounds a tracker's reply over HTTP.
	maxBody = 64 << 10
	// resendEvery is how often a UDP request is sent within our patience.
	resendEvery = time.Second
	// maxReason bounds the text that is kept of a refusal.
	maxReason = 200
)

// An upstream is a real tracker.
type upstream struct {
	source overload.Source
	url    *url.URL
	dial   func(ctx context.Context, network string, as netip.AddrPort) (net.Conn, error)
	timed  func(time.Duration)
	// namesClient is for a dial that is from our own address.
	namesClient bool
}

// sourceOf tells trackers apart by the host that is asked for, since one address may have several.
func sourceOf(id Server, host string) overload.Source {
	return overload.Source(id.Protocol + " " + id.Addr.String() + " " + host)
}

func (p *post) upstream(u *url.URL) *upstream {
	return &upstream{source: sourceOf(p.Server, u.Host+u.Path), url: u, dial: p.dial, timed: p.timed}
}

// announce makes a client's announce, but asks for as many peers as are cached.
func (u *upstream) announce(ctx context.Context, client netip.Addr, r announce.Request) (*overload.Heard, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if r.NumWant = overload.MaxCached; r.Event == announce.Stopped {
		r.NumWant = 0
	}
	if r.Left < 0 { // unknown, which not every tracker can be told
		r.Left = 1
	}
	ask, began := u.overHTTP, time.Now()
	if u.url.Scheme == "udp" {
		ask = u.overUDP
	}
	heard, err := heardOf(ask(ctx, client, &r))
	if err != nil {
		u.timed(patience)
		return nil, err
	}
	u.timed(time.Since(began))
	return heard, nil
}

// heardOf takes a refusal as an answer.
func heardOf(r announce.Response, err error) (*overload.Heard, error) {
	if refusal, ok := errors.AsType[*announce.Refusal](err); ok {
		return &overload.Heard{Refused: true, Reason: strings.Clone(refusal.Reason[:min(len(refusal.Reason), maxReason)])}, nil
	} else if err != nil {
		return nil, err
	}
	return &overload.Heard{Peers: r.Peers, Seeds: r.Seeders, Leechers: r.Leechers, Interval: r.Interval}, nil
}

// transport follows no redirect and uses no proxy, so it reaches only this tracker.
func (u *upstream) transport(client netip.Addr) *http.Transport {
	return &http.Transport{
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return u.dial(ctx, network, anyPort(client))
		},
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxHead, ResponseHeaderTimeout: headTimeout,
	}
}

func (u *upstream) overHTTP(ctx context.Context, client netip.Addr, r *announce.Request) (announce.Response, error) {
	target := r.URL(u.url)
	if u.namesClient && client.IsGlobalUnicast() && !client.IsPrivate() {
		target += "&ip=" + url.QueryEscape(client.String())
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return announce.Response{}, errors.New("the tracker's URL is not valid") // err would show the announce
	}
	request.Header.Set("User-Agent", "Hither shield")
	response, err := u.transport(client).RoundTrip(request)
	if err != nil {
		return announce.Response{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxBody))
	if err != nil {
		return announce.Response{}, err
	}
	return announce.ParseHTTP(body)
}

func (u *upstream) overUDP(ctx context.Context, client netip.Addr, r *announce.Request) (response announce.Response, err error) {
	conn, err := u.dial(ctx, "udp", anyPort(client))
	if err != nil {
		return response, err
	}
	defer closeWith(ctx, conn)()
	id, err := connect(conn)
	if err != nil {
		return response, err
	}
	tx, v6 := announce.Transaction(rand.Uint32()), !isIPv4(conn.RemoteAddr())
	err = exchange(conn, r.AppendUDP(nil, u.url, id, tx), func(reply []byte) (err error) {
		response, err = announce.ParseUDP(reply, tx, v6)
		return err
	})
	// A reply that is no answer is how some trackers refuse. They are not dead for that.
	if _, silent := errors.AsType[net.Error](err); err != nil && !silent {
		if _, refused := errors.AsType[*announce.Refusal](err); !refused {
			err = &announce.Refusal{Reason: err.Error()}
		}
	}
	return response, err
}

func isIPv4(addr net.Addr) bool { return addr.(*net.UDPAddr).IP.To4() != nil }

// relay sends a client's packet to the tracker, and returns the reply if one comes. If
// its connection ID is ours, it gets one of the tracker's in its place. The client is
// the one to try again.
func (u *upstream) relay(ctx context.Context, from netip.AddrPort, p announce.Packet, ours bool) []byte {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if ours {
		from = anyPort(from.Addr()) // so that the reply to our connect is not the client's to read
	}
	conn, err := u.dial(ctx, "udp", from)
	if err != nil {
		return nil
	}
	defer closeWith(ctx, conn)()
	if ours {
		id, err := connect(conn)
		if err != nil {
			return nil
		}
		binary.BigEndian.PutUint64(p, uint64(id))
	}
	if _, err := conn.Write(p); err != nil || conn.SetReadDeadline(time.Time{}) != nil {
		return nil
	}
	reply := make([]byte, maxDatagram/8) // over 1300 IPv4 peers
	n, _ := conn.Read(reply)
	return reply[:n]
}

func connect(conn net.Conn) (id announce.ConnectionID, err error) {
	tx := announce.Transaction(rand.Uint32())
	err = exchange(conn, announce.AppendConnect(nil, tx), func(reply []byte) (err error) {
		id, err = announce.ParseConnect(reply, tx)
		return err
	})
	return id, err
}

// exchange sends a request until read takes a reply, or conn is closed.
func exchange(conn net.Conn, request []byte, read func(reply []byte) error) error {
	for reply := make([]byte, 2*udp.MaxPacket); ; { // 200 IPv6 peers fit
		_, err := conn.Write(request)
		if err == nil {
			err = conn.SetReadDeadline(time.Now().Add(resendEvery))
		}
		for err == nil || errors.Is(err, announce.ErrStray) {
			var n int
			if n, err = conn.Read(reply); err == nil {
				if err = read(reply[:n]); err == nil {
					return nil
				}
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}
