package index

import (
	"fmt"
	"slices"
	"testing"

	"hither/internal/core/place"
)

var stock = Query{Want: 50, LimitFarPeers: true}

// far returns the peers from beyond a tier that e is given.
func (d *fixture) far(e *Entry, q Query, tier place.Tier) []*Entry {
	peers, _ := d.ask(e, q)
	return slices.DeleteFunc(peers, func(peer *Entry) bool { return e.Site.TierOf(peer.Site) <= tier })
}

// links has each member announce, and returns who is given whom from another network.
func (d *fixture) links(members []*Entry) map[*Entry]*Entry {
	links := map[*Entry]*Entry{}
	for _, e := range members {
		if far := d.far(e, stock, place.Network); len(far) > 1 {
			d.t.Fatalf("one host holds %d links", len(far))
		} else if len(far) == 1 {
			links[e] = far[0]
		}
	}
	return links
}

func TestASiteHasItsLinksAndNoMore(t *testing.T) {
	d := newFixture(t, Config{FarLinks: 3, Border: place.Network})
	origin := d.seed("origin")
	d.fill(100, "paris")
	turin := d.fill(80, "turin")
	links, toOrigin := d.links(turin), 0
	for _, target := range links {
		if target == origin {
			toOrigin++
		}
	}
	if len(links) != 3 || toOrigin != 1 {
		t.Fatalf("%d links, %d of them to the only seed", len(links), toOrigin)
	}
	if again := d.links(turin); fmt.Sprint(again) != fmt.Sprint(links) {
		t.Error("the links changed though nobody left")
	}
	if far := d.far(turin[79], Query{Want: 200}, place.Network); len(far) != 101 {
		t.Errorf("a client that minds its own imports is given %d far peers", len(far))
	}

	for holder, target := range links { // One end of each link leaves.
		if target == origin {
			d.leave(holder)
		} else {
			d.leave(target)
		}
	}
	links = d.links(slices.DeleteFunc(turin, func(e *Entry) bool { return e.Gone }))
	if len(links) != 3 {
		t.Errorf("%d links after their peers left", len(links))
	}
}

func TestAStalledHostTakesOverTheLinkOfOneThatDiedInSilence(t *testing.T) {
	d := newFixture(t, Config{FarLinks: 1, Border: place.Network})
	d.seed("origin")
	turin := d.fill(3, "turin")
	d.links(turin)
	d.now += stalledAfter
	turin[1].Progress++
	if len(d.far(turin[1], stock, place.Network)) != 0 {
		t.Error("a host that makes progress got a link")
	}
	if len(d.far(turin[2], stock, place.Network)) != 1 {
		t.Error("a stalled host got none")
	}
	turin[0].Progress++
	if links := d.links(turin); len(links) != 1 || links[turin[2]] == nil {
		t.Errorf("the links are %v", links)
	}
}

func TestAPeerThatStaysAloneGetsAFullAnswer(t *testing.T) {
	d := newFixture(t, Config{FarLinks: 3, Border: place.Network})
	d.fill(100, "paris")
	alone := d.provider("turin")
	first, a := d.ask(alone, stock)
	later, _ := d.ask(alone, stock)
	if len(first) != 3 || !a.AskAgainSoon || len(later) != 50 {
		t.Errorf("%d peers at first (soon: %v), and %d later", len(first), a.AskAgainSoon, len(later))
	}
	if unplaced, _ := d.ask(d.provider(""), stock); len(unplaced) != 50 {
		t.Errorf("a peer of no known network is given %d", len(unplaced))
	}
}

func TestTheBorderCanMove(t *testing.T) {
	for border, want := range map[place.Tier]int{place.Network: 20 * 10, place.Area: 2} {
		d := newFixture(t, Config{FarLinks: 2, Border: border})
		d.fill(10, "isp/south/bari")
		crossing := 0
		for _, e := range slices.Concat(d.fill(10, "isp/north/turin"), d.fill(10, "isp/north/milan")) {
			crossing += len(d.far(e, stock, place.Area))
		}
		if crossing != want {
			t.Errorf("with the border at the %s, %d links leave the north, want %d", border, crossing, want)
		}
	}
}
