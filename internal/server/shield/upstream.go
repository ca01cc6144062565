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
	// resendEvery is how often a UDP request is repeated until it is answered or serverTimeout has passed.
	resendEvery = time.Second
	// maxReason bounds how much of a refusal's text is cached.
	maxReason = 200
)

// An upstream is a real tracker.
type upstream struct {
	source          overload.Source
	url             *url.URL
	dial            func(ctx context.Context, network string, as netip.AddrPort) (net.Conn, error)
	addResponseTime func(time.Duration)
	// namesClient says that we dial from our own address, so an HTTP announce must name a public
	// client in its ip parameter.
	namesClient bool
}

// sourceOf returns the cache's name for a tracker. It includes the host that clients ask for, because one address
// may serve several trackers.
func sourceOf(id Server, host string) overload.Source {
	return overload.Source(id.Protocol + " " + id.Addr.String() + " " + host)
}

func (ic *interceptor) upstream(u *url.URL) *upstream {
	return &upstream{source: sourceOf(ic.Server, u.Host+u.Path), url: u, dial: ic.dial, addResponseTime: ic.addResponseTime}
}

// announce forwards a client's announce, but asks for as many peers as the cache holds.
func (u *upstream) announce(ctx context.Context, client netip.Addr, r announce.Request) (*overload.TrackerAnswer, error) {
	ctx, cancel := context.WithTimeout(ctx, serverTimeout)
	defer cancel()
	r.NumWant = overload.MaxCached
	if r.Event == announce.Stopped {
		r.NumWant = 0
	}
	if r.Left < 0 {
		// The client does not know how much is left, and not every tracker accepts a negative number.
		r.Left = 1
	}
	ask, began := u.overHTTP, time.Now()
	if u.url.Scheme == "udp" {
		ask = u.overUDP
	}
	answer, err := answerOf(ask(ctx, client, &r))
	if err != nil {
		u.addResponseTime(serverTimeout)
		return nil, err
	}
	u.addResponseTime(time.Since(began))
	return answer, nil
}

// answerOf converts a tracker's response for the cache. A refusal counts as an answer, and not as an error.
func answerOf(r announce.Response, err error) (*overload.TrackerAnswer, error) {
	if refusal, ok := errors.AsType[*announce.Refusal](err); ok {
		return &overload.TrackerAnswer{Refused: true, Reason: strings.Clone(refusal.Reason[:min(len(refusal.Reason), maxReason)])}, nil
	} else if err != nil {
		return nil, err
	}
	return &overload.TrackerAnswer{Peers: r.Peers, Seeds: r.Seeders, Leechers: r.Leechers, Interval: r.Interval}, nil
}

// transport returns an HTTP transport that reaches only this tracker. It follows no redirect and uses no proxy.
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
		return announce.Response{}, errors.New("the tracker's URL is not valid") // The error itself would show the client's announce.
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
	// Some trackers refuse by sending a malformed reply. That counts as a refusal, because the
	// tracker is not dead.
	if _, silent := errors.AsType[net.Error](err); err != nil && !silent {
		if _, refused := errors.AsType[*announce.Refusal](err); !refused {
			err = &announce.Refusal{Reason: err.Error()}
		}
	}
	return response, err
}

func isIPv4(addr net.Addr) bool { return addr.(*net.UDPAddr).IP.To4() != nil }

// relay sends a client's packet to the tracker, and returns the reply if one comes. If the
// packet's connection ID is ours, relay gets one from the tracker to put in its place. It sends
// the packet only once, and leaves retries to the client.
func (u *upstream) relay(ctx context.Context, from netip.AddrPort, p announce.Packet, ours bool) []byte {
	ctx, cancel := context.WithTimeout(ctx, serverTimeout)
	defer cancel()
	if ours {
		from = anyPort(from.Addr()) // Another port is used, so that the reply to our own connect cannot reach the client.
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
	reply := make([]byte, maxDatagram/8) // Over 1300 IPv4 peers fit in it.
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

// exchange sends a request again and again, until read accepts a reply, an error occurs or conn is closed.
func exchange(conn net.Conn, request []byte, read func(reply []byte) error) error {
	for reply := make([]byte, 2*udp.MaxPacket); ; {
		// The buffer has room for 200 IPv6 peers.
		_, err := conn.Write(request)
		if err == nil {
			err = conn.SetReadDeadline(time.Now().Add(resendEvery))
		}
		for err == nil || errors.Is(err, announce.ErrStray) {
			var n int
			n, err = conn.Read(reply)
			if err == nil {
				err = read(reply[:n])
				if err == nil {
					return nil
				}
			}
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}
