package tracker

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/base/serve/udp"
	"hither/internal/server/connid"
	"hither/internal/wire/announce"
	"hither/internal/wire/krpc"
	"hither/internal/wire/metainfo"
)

const (
	// maxWaiting bounds the announces that wait for the ISP's server to place their client. Any more are answered
	// at once, with the place that the other sources give.
	maxWaiting = 1024
	// badID is short enough that its refusal is no longer than the shortest scrape.
	badID = "connection ID is not valid"
)

var (
	tooLarge    = &announce.Refusal{Reason: fmt.Sprintf("the packet is longer than %d bytes", udp.MaxPacket)}
	badAnnounce = &announce.Refusal{Reason: "an announce has 98 bytes or more, and an event from 0 to 4"}
	badScrape   = &announce.Refusal{Reason: "a scrape has one or more info-hashes of 20 bytes"}
	badAction   = &announce.Refusal{Reason: "the action is not connect, announce or scrape"}
	// A UDP scrape has no place for a passkey.
	noScrape = &announce.Refusal{Reason: "this tracker needs a passkey; scrape over HTTP"}
)

// A datagram is a request and its reply.
type datagram struct {
	packet announce.Packet
	from   netip.Addr
	reply  []byte
}

// A udpHandler answers the packets of one socket, in the goroutine that reads them.
type udpHandler struct {
	cfg         *Config
	counts      *counters
	proxyWarner *proxyWarner
	announces   announceHandler
	ids         *connid.Issuer
	reports     *reportHandler
	request     announce.Request
	target      []byte
	hashes      []metainfo.Hash
	swarms      []announce.Counts
	tally       [outcomes]uint64 // the outcomes of the current batch

	waiting        sync.WaitGroup
	postponedSlots chan struct{} // holds one value for each postponed announce
}

func newUDPHandler(s *Server) *udpHandler {
	return &udpHandler{
		cfg: &s.cfg, counts: &s.counts, proxyWarner: &s.proxyWarner,
		announces: announceHandler{cfg: &s.cfg, hints: hintCache{}},
		ids:       connid.NewIssuer(time.Now()), postponedSlots: make(chan struct{}, maxWaiting), reports: newReportHandler(&s.cfg),
	}
}

func (h *udpHandler) serve(ctx context.Context, sock udp.Socket) error {
	defer h.waiting.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	h.waiting.Go(func() {
		// serve waits for this goroutine, so that it cannot interrupt a socket that has been closed.
		<-ctx.Done()
		sock.Interrupt()
	})
	h.waiting.Go(func() { h.reports.run(ctx) })
	for {
		if err := h.serveBatch(ctx, sock); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// serveBatch receives one batch of packets, and answers it.
func (h *udpHandler) serveBatch(ctx context.Context, sock udp.Socket) error {
	batch, err := sock.Receive()
	if err != nil {
		return err
	}
	h.ids.Advance(time.Now())
	for i := range batch {
		d := datagram{batch[i].Packet, batch[i].From.Addr(), batch[i].Reply}
		result := h.handle(&d)
		batch[i].Reply = d.reply
		if result == postponed {
			h.postpone(ctx, d.packet, sock.Replier(i))
			continue
		}
		h.tally[result]++
		if result == gotReport && h.reports.hasRoom() {
			h.reports.queue <- reportPacket{slices.Clone(d.packet), d.from, sock.Replier(i)}
		}
	}
	if h.tally[announced] > 0 {
		h.cfg.Store.Commit()
	}
	for result, n := range h.tally {
		if n > 0 {
			h.counts[overUDP][result].Add(n)
		}
	}
	clear(h.tally[:])
	sock.Send()
	return nil
}

// handle fills in the datagram's reply, if there is to be one, and returns the outcome.
func (h *udpHandler) handle(d *datagram) outcome {
	p := d.packet
	kind := p.Kind()
	switch {
	case kind == announce.Invalid:
		return malformed
	case kind == announce.Connect:
		d.reply = p.AppendConnected(d.reply, h.ids.Issue(d.from))
		return connected
	case kind == announce.Unknown && h.cfg.Passkeys == nil && krpc.IsQuery(p):
		return gotReport
	case !h.ids.Valid(p.ConnectionID(), d.from):
		// The packet's source may be forged, so the reply must be no larger than the packet. The error tells a
		// real client to connect again.
		if kind != announce.Unknown {
			d.reply = p.AppendRefusal(d.reply, badID)
			d.reply = d.reply[:min(len(d.reply), len(p))]
		}
		return badConnectionID
	case len(p) > udp.MaxPacket:
		return d.refuse(tooLarge)
	case kind == announce.Announce:
		return h.handleAnnounce(d)
	case kind == announce.Scrape:
		return h.handleScrape(d)
	}
	return d.refuse(badAction)
}

func (d *datagram) refuse(refusal *announce.Refusal) outcome {
	d.reply = d.packet.AppendRefusal(d.reply, refusal.Reason)
	return outcomeOf(refusal)
}

func (h *udpHandler) handleAnnounce(d *datagram) outcome {
	var ok bool
	h.target, ok = d.packet.Request(&h.request, h.target[:0])
	if !ok {
		return d.refuse(badAnnounce)
	}
	if h.cfg.Proxies.IsProxy(d.from) {
		h.proxyWarner.warn(d.from, errProxiedUDP)
		h.request.Port = 0 // With port 0, the proxy gets an answer and is not listed.
	}
	refusal, pending := h.announces.begin(d.from, &h.request, h.target)
	if refusal != nil {
		return d.refuse(refusal)
	}
	if d.from.Is6() {
		h.announces.query.Want = min(h.announces.query.Want, announce.MaxPeers6)
	}
	if pending && len(h.postponedSlots) < maxWaiting {
		return postponed
	}
	return d.finish(&h.announces)
}

func (d *datagram) finish(a *announceHandler) outcome {
	if refusal := a.finish(); refusal != nil {
		return d.refuse(refusal)
	}
	d.reply = d.packet.AppendReply(d.reply, &a.reply)
	return a.outcome()
}

// postpone finishes the announce that was last begun in a goroutine of its own, once its client's place is known.
// The other packets do not wait for it.
func (h *udpHandler) postpone(ctx context.Context, p announce.Packet, send func(reply []byte)) {
	a := &announceHandler{cfg: h.cfg, entry: h.announces.entry, query: h.announces.query, hint: h.announces.hint}
	d := &datagram{packet: slices.Clone(p)}
	h.postponedSlots <- struct{}{}
	h.waiting.Go(func() {
		a.cfg.Locator.Await(ctx, a.entry.Addr.Addr())
		a.locate()
		h.counts[overUDP][d.finish(a)].Add(1)
		a.cfg.Store.Commit()
		send(d.reply)
		<-h.postponedSlots
	})
}

func (h *udpHandler) handleScrape(d *datagram) outcome {
	if h.cfg.Passkeys != nil {
		return d.refuse(noScrape)
	}
	h.hashes = d.packet.Hashes(h.hashes[:0])
	if len(h.hashes) == 0 {
		return d.refuse(badScrape)
	}
	h.swarms = h.swarms[:0]
	for _, hash := range h.hashes {
		h.swarms = append(h.swarms, h.cfg.scrape(hash))
	}
	d.reply = d.packet.AppendScraped(d.reply, h.swarms)
	return scraped
}
