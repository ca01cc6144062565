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

// readAnnounce also says whether the announce's URL, if it has one, identifies no user.
func readAnnounce(p announce.Packet) (r announce.Request, plain, ok bool) {
	if p.Kind() != announce.Announce {
		return r, false, false
	}
	target, ok := p.Request(&r, nil)
	path, query, _ := strings.Cut(string(target), "?")
	if path == "" || path == "/" {
		path = "/announce"
	}
	// Whatever follows that is not a URL may be another way to say who it is.
	const fixedSize, urlOption = 98, 2
	known := len(p) <= fixedSize || p[fixedSize] == urlOption && len(p) <= fixedSize+2+len(target)+1 ||
		!slices.ContainsFunc(p[fixedSize:], func(b byte) bool { return b != 0 })
	if plain = ok && known && plainVerb(path+"?"+query) == "announce"; plain {
		r.Hints = announce.ParseHints(query)
	}
	return r, plain, ok
}

// answerUDP returns the reply to a packet whose source is proven, or nil if it must pass
// through. With alone, there is nowhere to pass a scrape to.
func (t *trackers) answerUDP(ctx context.Context, upstreams []*upstream, client netip.Addr, p announce.Packet, alone bool) []byte {
	if p.Kind() == announce.Scrape {
		if swarms, fresh := t.scrape(upstreams, p.Hashes(nil)); fresh || alone {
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

// udpTracker is the protocol of BEP 15.
type udpTracker struct{ *trackers }

func (udpTracker) traits() traits {
	return traits{nameUDP, 6969, capture.Signature{UDP: true, Bytes: "\x00\x00\x04\x17\x27\x10\x19\x80"}}
}

func (udpTracker) opens(data []byte) bool {
	kind := announce.Packet(data).Kind()
	return kind != announce.Noise && kind != announce.Unknown
}

func udpURL(server netip.AddrPort) *url.URL { return &url.URL{Scheme: "udp", Host: server.String()} }

func (u udpTracker) serve(ctx context.Context, p *post) {
	tracker := p.upstream(udpURL(p.Addr))
	for buffer := make([]byte, maxDatagram); ctx.Err() == nil; {
		n, from, err := p.udp.ReadFromUDPAddrPort(buffer)
		if err != nil || !u.datagrams.take() {
			continue
		}
		packet := announce.Packet(slices.Clone(buffer[:n]))
		p.work.Go(func() {
			defer u.datagrams.leave()
			if reply := u.handle(ctx, p, tracker, from, packet); len(reply) > 0 {
				_, _ = p.udp.WriteToUDPAddrPort(reply, from) // it is lost, as any may be
			}
		})
	}
}

// handle passes everything through while the post drains. The post stays for as long as
// clients may use the IDs that it gave, since the tracker would refuse those.
func (u udpTracker) handle(ctx context.Context, p *post, tracker *upstream, from netip.AddrPort, packet announce.Packet) (reply []byte) {
	now, kind, client := time.Now(), packet.Kind(), from.Addr()
	ours := kind != announce.Noise && u.ids.ours(now, packet.ConnectionID(), client)
	switch {
	case p.draining.Load() || kind == announce.Noise:
	case kind == announce.Connect:
		p.keepFor(announce.ConnectionLife + patience)
		reply = packet.AppendConnected(nil, u.ids.issue(now, client))
	case ours || u.ids.noted(now, seenID{p.Addr, client, packet.ConnectionID()}):
		reply = u.answerUDP(ctx, []*upstream{tracker}, client, packet, false)
	}
	if u.counts.served(nameUDP, reply != nil); reply != nil {
		return reply
	}
	reply = tracker.relay(ctx, from, packet, ours)
	// The tracker has vouched for an ID that the monitor did not see it give.
	if kind == announce.Announce && !ours {
		if _, err := announce.ParseUDP(reply, transactionOf(packet), client.Is6()); err == nil {
			u.ids.note(now, seenID{p.Addr, client, packet.ConnectionID()})
		}
	}
	return reply
}

func transactionOf(p announce.Packet) announce.Transaction {
	return announce.Transaction(binary.BigEndian.Uint32(p[12:]))
}

type udpFollower struct {
	*trackers
	talk *talk
}

func (u udpTracker) follow(t *talk) follower { return udpFollower{u.trackers, t} }

func (f udpFollower) fromClient(data []byte) (int, bool) {
	t, p := f.talk, announce.Packet(data)
	kind := p.Kind()
	if kind == announce.Noise {
		return len(data), true
	}
	tx, id, known := transactionOf(p), p.ConnectionID(), t.known() != nil
	r, plain, whole := readAnnounce(p)
	switch {
	case kind == announce.Connect:
		t.meet(t.protocol, t.server)
		t.await(uint32(tx), func(reply []byte, keep bool) int {
			if id, err := announce.ParseConnect(reply, tx); err == nil && keep {
				t.known().proven = true
				f.ids.note(t.now, seenID{t.server, t.client.Addr(), id})
			}
			return notAnAnswer
		})
	case kind == announce.Scrape && known:
		t.count()
	case whole:
		// Much else looks like an announce, so a stranger must first answer like a tracker.
		if known {
			t.count()
		}
		t.await(uint32(tx), func(reply []byte, keep bool) int {
			heard, err := heardOf(announce.ParseUDP(reply, tx, t.server.Addr().Is6()))
			if err == nil && !known {
				t.count()
			}
			if err == nil && keep && !heard.Refused {
				f.ids.note(t.now, seenID{t.server, t.client.Addr(), id})
			}
			return f.overhear(t.now, sourceOf(Server{nameUDP, t.server}, t.server.String()), t.client.Addr(), &r, heard, keep && plain)
		})
	}
	return len(data), true
}

func (f udpFollower) fromServer(data []byte) (int, bool) {
	if len(data) >= 8 {
		f.talk.finish(binary.BigEndian.Uint32(data[4:]), data)
	}
	return len(data), true
}
