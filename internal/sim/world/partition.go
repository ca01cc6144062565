package world

// Apart reports whether a partition lies between two hosts.
func (w *World) Apart(a, b *Host) bool { return w.apart != nil && w.apart(a, b) }

// Partition silently cuts every connection between two hosts for which apart is true. That
// function must be symmetric. With nil the partition heals, and the connections that it cut
// are reset. Call it only from a timer.
func (w *World) Partition(apart func(a, b *Host) bool) {
	w.apart = apart
	for _, h := range w.online {
		for e := range h.sockets.all {
			if w.Apart(h, e.other.host) {
				e.sever()
			} else if e.severed {
				e.disconnect()
			}
		}
	}
}
