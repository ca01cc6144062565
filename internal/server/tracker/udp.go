package tracker

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hither/internal/base/serve/udp"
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
	desk
	ids     *connectionIDs
	reports *reportHandler
	request announce.Request
	target  []byte
	hashes  []metainfo.Hash
	swarms  []announce.Counts
	tally   [outcomes]uint64 // the outcomes of the current batch

	waiting        sync.WaitGroup
	postponedSlots chan struct{} // holds one value for each postponed announce
}

func newUDPHandler(s *Server) *udpHandler {
	return &udpHandler{
		desk: desk{Server: s, hints: map[string]hint{}},
		ids:  newConnectionIDs(time.Now()), postponedSlots: make(chan struct{}, maxWaiting), reports: newReportHandler(s),
	}
}

func (f *udpHandler) serve(ctx context.Context, sock udp.Socket) error {
	defer f.waiting.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	f.waiting.Go(func() {
		// serve waits for this goroutine, so that it cannot interrupt a socket that has been closed.
		<-ctx.Done()
		sock.Interrupt()
	})
	f.waiting.Go(func() { f.reports.run(ctx) })
	for {
		if err := f.serveBatch(ctx, sock); ctx.Err() != nil {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// serveBatch receives one batch of packets, and answers it.
func (f *udpHandler) serveBatch(ctx context.Context, sock udp.Socket) error {
	batch, err := sock.Receive()
	if err != nil {
		return err
	}
	f.ids.advance(time.Now())
	for i := range batch {
		d := datagram{batch[i].Packet, batch[i].From.Addr(), batch[i].Reply}
		result := f.handle(&d)
		batch[i].Reply = d.reply
		if result == postponed {
			f.postpone(ctx, d.packet, sock.Replier(i))
		} else if f.tally[result]++; result == gotLetter && f.reports.hasRoom() {
			f.reports.queue <- reportPacket{slices.Clone(d.packet), d.from, sock.Replier(i)}
		}
	}
	if f.tally[announced] > 0 {
		f.cfg.Store.Commit()
	}
	for result, n := range f.tally {
		if n > 0 {
			f.counts[overUDP][result].Add(n)
		}
	}
	clear(f.tally[:])
	sock.Send()
	return nil
}

// handle fills in the datagram's reply, if there is to be one, and returns the outcome.
func (f *udpHandler) handle(d *datagram) outcome {
	p := d.packet
	kind := p.Kind()
	switch {
	case kind == announce.Noise:
		return malformed
	case kind == announce.Connect:
		d.reply = p.AppendConnected(d.reply, f.ids.issue(d.from))
		return connected
	case kind == announce.Unknown && f.cfg.Passkeys == nil && krpc.IsQuery(p):
		return gotLetter
	case !f.ids.valid(p.ConnectionID(), d.from):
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
		return f.handleAnnounce(d)
	case kind == announce.Scrape:
		return f.handleScrape(d)
	}
	return d.refuse(badAction)
}

func (d *datagram) refuse(refusal *announce.Refusal) outcome {
	d.reply = d.packet.AppendRefusal(d.reply, refusal.Reason)
	return outcomeOf(refusal)
}

func (f *udpHandler) handleAnnounce(d *datagram) outcome {
	var ok bool
	if f.target, ok = d.packet.Request(&f.request, f.target[:0]); !ok {
		return d.refuse(badAnnounce)
	}
	if f.cfg.Proxies.IsProxy(d.from) {
		f.warnOfProxy(d.from, errProxiedUDP)
		f.request.Port = 0 // With port 0, the proxy gets an answer and is not listed.
	}
	refusal, pending := f.begin(d.from, &f.request, f.target)
	if refusal != nil {
		return d.refuse(refusal)
	}
	if d.from.Is6() {
		f.query.Want = min(f.query.Want, announce.MaxPeers6)
	}
	if pending && len(f.postponedSlots) < maxWaiting {
		return postponed
	}
	return d.finish(&f.desk)
}

func (d *datagram) finish(at *desk) outcome {
	if refusal := at.finish(); refusal != nil {
		return d.refuse(refusal)
	}
	d.reply = d.packet.AppendReply(d.reply, &at.reply)
	return at.outcome()
}

// postpone finishes the announce that was last begun in a goroutine of its own, once its client's place is known.
// The other packets do not wait for it.
func (f *udpHandler) postpone(ctx context.Context, p announce.Packet, send func(reply []byte)) {
	at := &desk{Server: f.Server, entry: f.entry, query: f.query, hint: f.hint}
	d := &datagram{packet: slices.Clone(p)}
	f.postponedSlots <- struct{}{}
	f.waiting.Go(func() {
		at.cfg.Locator.Await(ctx, at.entry.Addr.Addr())
		at.locate()
		at.counts[overUDP][d.finish(at)].Add(1)
		at.cfg.Store.Commit()
		send(d.reply)
		<-f.postponedSlots
	})
}

func (f *udpHandler) handleScrape(d *datagram) outcome {
	if f.cfg.Passkeys != nil {
		return d.refuse(noScrape)
	}
	if f.hashes = d.packet.Hashes(f.hashes[:0]); len(f.hashes) == 0 {
		return d.refuse(badScrape)
	}
	f.swarms = f.swarms[:0]
	for _, h := range f.hashes {
		f.swarms = append(f.swarms, f.scrape(h))
	}
	d.reply = d.packet.AppendScraped(d.reply, f.swarms)
	return scraped
}
