package queue

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestVerdicts(t *testing.T) {
	for _, c := range []struct {
		why     string
		torrent Torrent
		hasSlot bool
		want    Verdict
	}{
		{"a paused one is held", Torrent{Held: true}, true, Hold},
		{"a stalled one needs no slot", Torrent{StalledFor: MaxStall}, false, Run},
		{"a ratio stops no download", Torrent{Size: 10, Uploaded: 99, Ratio: 1}, true, Run},
		{"a short stall needs its slot", Torrent{StalledFor: MaxStall / 2}, false, Wait},
		{"all slots are taken", Torrent{}, false, Wait},
		{"a seed needs none", Torrent{Complete: true, Size: 10, Uploaded: 14, Ratio: 1.5}, false, Run},
		{"it has reached its ratio", Torrent{Complete: true, Size: 10, Uploaded: 15, Ratio: 1.5}, false, Finish},
		{"it has no ratio", Torrent{Complete: true, Size: 10, Uploaded: 99}, false, Run},
		{"its ratio is out of reach", Torrent{Complete: true, Size: 1 << 40, Uploaded: 99, Ratio: 1e300}, false, Run},
	} {
		if got := c.torrent.Verdict(c.hasSlot); got != c.want {
			t.Errorf("%s: got %d", c.why, got)
		}
	}
}

// A caller that looks again only at the torrents that the line names must know as much as one that sorts them all.
func TestTheLineNamesEveryoneWhoseSlotChanges(t *testing.T) {
	const torrents = 12
	random := rand.New(rand.NewPCG(1, 2))
	var line Line[int]
	var slots int
	var known [torrents]bool
	orders := map[int]float64{}
	for step := range 5000 {
		var affected []int
		if torrent := random.IntN(torrents); random.IntN(10) == 0 {
			slots = random.IntN(6)
			affected = line.SetSlots(slots)
		} else {
			order, in := random.Float64(), random.IntN(3) > 0
			orders[torrent] = order
			if !in {
				delete(orders, torrent)
			}
			affected = append(line.Set(torrent, order, in), torrent)
			if len(affected) > 3 {
				t.Fatalf("step %d names %v", step, affected)
			}
		}
		for _, torrent := range affected {
			known[torrent] = line.HasSlot(torrent)
		}
		sorted := slices.Sorted(maps.Values(orders))
		for torrent, hasSlot := range known {
			order, in := orders[torrent]
			if want := in && (slots == 0 || slices.Index(sorted, order) < slots); hasSlot != want {
				t.Fatalf("step %d: torrent %d has a slot: %v", step, torrent, hasSlot)
			}
		}
	}
}
