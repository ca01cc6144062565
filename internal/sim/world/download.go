package world

import "hither/internal/core/swarm/protocol"

// A download is one HTTP request for all the content, by a client that knows nothing of Hither.
type download struct {
	stream
	origin *Origin
	done   func()
}

// Download has a plain client with the site and the downlink of spec fetch the content from an
// origin. It calls done when the last byte has arrived. Call it only from a timer.
func (w *World) Download(o *Origin, spec HostSpec, done func()) {
	latency := w.latency(o.Site, spec.Site)
	d := &download{origin: o, done: func() { w.At(w.now+w.cfg.Step+latency, done) }}
	path := w.routes[o.Site][spec.Site].path.Through(o.up...).Through(w.links.add(spec.Down)...)
	d.stream = stream{sender: d, traffic: &w.Traffic[o.Site][spec.Site], path: path}
	w.At(w.now+latency, func() { w.links.enqueue(&d.stream, protocol.Block{Length: int(w.cfg.Layout.Length)}) })
}

// sent implements sender.
func (d *download) sent(b protocol.Block) {
	d.origin.Sent += int64(b.Length)
	d.done()
}

// advanced implements sender.
func (d *download) advanced(float64) {}
