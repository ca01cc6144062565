package shield

import (
	"context"
	"encoding/binary"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"hither/internal/server/shield/capture"
	"hither/internal/wire/announce"
)

const (
	nameUDP = "udp"
	// maxDatagram is the most that UDP carries.
	maxDatagram = 1 << 16
)

// readAnnounce parses a UDP announce. plain says that nothing in it identifies a user, and ok says
// that it is a whole announce.
func readAnnounce(p announce.Packet) (r announce.Request, plain, ok bool) {
	if p.Kind() != announce.Announce {
		return r, false, false
	}
	target, ok := p.Request(&r, nil)
	path, query, _ := strings.Cut(string(target), "?")
	if path == "" || path == "/" {
		path = "/announce"
	}
	// After the fixed part, only padding or one URL option is plain. Anything else may be another
	// way to identify the user.
	const fixedSize, urlOption = 98, 2
	known := len(p) <= fixedSize || p[fixedSize] == urlOption && len(p) <= fixedSize+2+len(target)+1 ||
		!slices.ContainsFunc(p[fixedSize:], func(b byte) bool { return b != 0 })
	plain = ok && known && plainVerb(path+"?"+query) == "announce"
	if plain {
		r.Hints = announce.ParseHints(query)
	}
	return r, plain, ok
}

// answerUDP returns the reply to a packet whose connection ID is valid, or nil if the packet must be passed to the
// tracker. mustAnswer is as for answerHTTP.
func (t *trackerService) answerUDP(ctx context.Context, upstreams []*upstream, client netip.Addr, p announce.Packet, mustAnswer bool) []byte {
	if p.Kind() == announce.Scrape {
		if swarms, fresh := t.scrape(upstreams, p.Hashes(nil)); fresh || mustAnswer {
			return p.AppendScraped(nil, swarms)
		}
	}
	r, plain, _ := readAnnounce(p)
	if !plain {
		return nil
	}
	reply, refusal := t.announce(ctx, upstreams, client, r, false)
	if refusal != nil {
		return p.AppendRefusal(nil, refusal.Reason)
	}
	return p.AppendReply(nil, reply)
}

// udpTracker is the protocol of UDP trackers (BEP 15).
type udpTracker struct{ *trackerService }

func (udpTracker) info() protocolInfo {
	return protocolInfo{nameUDP, 6969, capture.Signature{UDP: true, Bytes: "\x00\x00\x04\x17\x27\x10\x19\x80"}}
}

func (udpTracker) recognises(data []byte) bool {
	kind := announce.Packet(data).Kind()
	return kind != announce.Invalid && kind != announce.Unknown
}

func udpURL(server netip.AddrPort) *url.URL { return &url.URL{Scheme: "udp", Host: server.String()} }

func (u udpTracker) serve(ctx context.Context, ic *interceptor) {
	tracker := ic.upstream(udpURL(ic.Addr))
	for buffer := make([]byte, maxDatagram); ctx.Err() == nil; {
		n, from, err := ic.udp.ReadFromUDPAddrPort(buffer)
		if err != nil || !u.datagrams.TryAcquire(1) {
			continue
		}
		packet := announce.Packet(slices.Clone(buffer[:n]))
		ic.work.Go(func() {
			defer u.datagrams.Release(1)
			if reply := u.handle(ctx, ic, tracker, from, packet); len(reply) > 0 {
				_, _ = ic.udp.WriteToUDPAddrPort(reply, from) // A reply that cannot be sent is lost, as any packet may be.
			}
		})
	}
}

// handle returns the reply to one packet, which is ours or the tracker's. While the interceptor drains, it passes
// every packet to the tracker. The interceptor stays open for as long as clients may use the IDs that it gave,
// because the tracker would refuse those.
func (u udpTracker) handle(ctx context.Context, ic *interceptor, tracker *upstream, from netip.AddrPort, packet announce.Packet) (reply []byte) {
	now, kind, client := time.Now(), packet.Kind(), from.Addr()
	ours := kind != announce.Invalid && u.ids.ours(now, packet.ConnectionID(), client)
	switch {
	case ic.draining.Load() || kind == announce.Invalid:
	case kind == announce.Connect:
		ic.keepFor(announce.ConnectionLife + serverTimeout)
		reply = packet.AppendConnected(nil, u.ids.issue(now, client))
	case ours || u.ids.wasSeen(now, seenID{ic.Addr, client, packet.ConnectionID()}):
		reply = u.answerUDP(ctx, []*upstream{tracker}, client, packet, false)
	}
	u.counts.countRequest(nameUDP, reply != nil)
	if reply != nil {
		return reply
	}
	reply = tracker.relay(ctx, from, packet, ours)
	// If the tracker accepted an ID that the monitor did not see it give, that ID is valid from now on.
	if kind == announce.Announce && !ours {
		if _, err := announce.ParseUDP(reply, transactionOf(packet), client.Is6()); err == nil {
			u.ids.addSeen(now, seenID{ic.Addr, client, packet.ConnectionID()})
		}
	}
	return reply
}

func transactionOf(p announce.Packet) announce.Transaction {
	return announce.Transaction(binary.BigEndian.Uint32(p[12:]))
}
