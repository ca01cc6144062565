package tracker

import (
	"testing"

	"hither/internal/wire/announce"
)

func TestADualStackPeerIsOnePeer(t *testing.T) {
	r := newFixture(t, nil)
	overHTTP, overUDP := client{r, "http"}, client{r, "udp"}
	req := leecher(hither, 1)
	req.Key = 0xc0ffee
	for range 3 {
		for _, req.Event = range []announce.Event{announce.Started, announce.Completed} {
			req.Left = map[announce.Event]int64{announce.Started: 1}[req.Event]
			overUDP.ask("10.1.0.1", req)
			if got := overHTTP.ask("2001:db8::1", req); len(got.Peers) != 0 || got.Seeders+got.Leechers != 1 {
				t.Errorf("got %+v", got)
			}
		}
	}
	if got := r.cfg.scrape(torrent); got != (announce.Counts{Seeds: 1, Completed: 1}) || r.cfg.Store.Status().Peers != 1 {
		t.Errorf("got %+v and %+v", got, r.cfg.Store.Status())
	}

	// A host that sends the client's ID without its key counts as another peer, and is given both of the client's addresses.
	other := leecher(hither, 1)
	other.Key = 1
	if got := overHTTP.ask("10.1.0.2", other); len(got.Peers) != 2 || got.Seeders != 1 || got.Leechers != 1 {
		t.Errorf("got %+v", got)
	}
}
