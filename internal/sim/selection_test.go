package sim

import (
	"slices"
	"testing"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/core/swarm"
	"hither/internal/sim/world"
)

// files is how many equal files the content of these tests has.
const files = 8

// A choice says whether the nth host to arrive wants a file.
type choice func(n, file int) bool

func (wants choice) skipped(n, pieces int) bitset.Set {
	skip := bitset.New(pieces)
	for piece := range pieces {
		if !wants(n, piece*files/pieces) {
			skip.Add(piece)
		}
	}
	return skip
}

// selectiveRollout has all hosts make each choice in turn, the next when the last host is done.
// It returns how often the pieces that a site wanted entered it, in the worst site, and the time taken.
func selectiveRollout(t *testing.T, r Rollout, seed uint64, choices ...choice) (copies float64, took time.Duration) {
	w, origin := r.world(seed, nil)
	pieces := w.Layout().Pieces()
	first := r.Origin.host(origin, swarm.Defaults())
	first.Seed = true
	w.Join(first)
	r.scheduleArrivals(w, swarm.Defaults(), func(spec world.HostSpec) {
		spec.Skip = choices[0].skipped(len(w.Hosts), pieces)
		w.Join(spec)
	})
	done := func() bool {
		return len(w.Hosts) > r.Hosts() && !slices.ContainsFunc(w.Hosts, func(h *world.Host) bool { return h.CompleteAt == world.Never })
	}
	for round, wants := range choices {
		chosen := round == 0
		if !chosen {
			w.At(w.Now(), func() {
				for n, h := range w.Hosts[1:] {
					h.Select(wants.skipped(n+1, pieces))
				}
				chosen = true
			})
		}
		if err := w.Run(t.Context(), func() bool { return chosen && done() || w.Now() > time.Hour }); err != nil || !done() {
			t.Fatalf("round %d did not end: %v", round, err)
		}
	}
	for site := range r.Sites {
		held, entered := bitset.New(pieces), 0.0
		for _, h := range w.Hosts {
			if h.Site == world.Site(site) {
				held.Union(h.Has)
			}
		}
		for from, row := range w.Traffic {
			if from != site {
				entered += float64(row[site].Payload)
			}
		}
		copies = max(copies, entered/float64(held.Count()*r.PieceLength))
	}
	return copies, w.Now()
}

func TestSelectedPiecesEnterEachSiteAboutOnceAndNobodyWaits(t *testing.T) {
	oneFileEach := func(n, file int) bool { return n%files == file }
	for shape, r := range map[string]Rollout{
		"a mesh":       rollout(2, 20, 20*world.Mbit, 16<<20),
		"a large site": rollout(1, 80, 20*world.Mbit, 16<<20),
	} {
		_, whole := selectiveRollout(t, r, 1, func(_, _ int) bool { return true })
		for name, choices := range map[string][]choice{
			"one file each":         {oneFileEach},
			"overlapping files":     {func(n, file int) bool { return file == 0 || (n*n/3+n)>>(file-1)&1 != 0 }},
			"a few want everything": {func(n, file int) bool { return n%16 == 0 || file == 0 }},
			"a few skip a file":     {func(n, file int) bool { return n%16 != 0 || file != 0 }},
			"all change together":   {oneFileEach, func(n, file int) bool { return n%files == file || (n+3)%files == file }},
			"all want more":         {func(_, file int) bool { return file == 0 }, func(_, file int) bool { return file < 5 }},
		} {
			t.Run(shape+"/"+name, func(t *testing.T) {
				copies, took := selectiveRollout(t, r, 1, choices...)
				if copies > 1.1 || took > time.Duration(len(choices))*whole*11/10 {
					t.Errorf("%.2f copies entered a site in %v, where all the content takes %v", copies, took, whole)
				}
			})
		}
	}
}

func TestTheFewWhoWantAFileInALargeSiteFindEachOther(t *testing.T) {
	wants := func(n, file int) bool { return file == 0 || n%100 == file }
	if copies, _ := selectiveRollout(t, rollout(1, 300, 20*world.Mbit, 16<<20), 1, wants); copies > 1.25 {
		t.Errorf("%.2f copies entered the site", copies)
	}
}

func TestSelectionsThatChangeAmidFaultsAreFinished(t *testing.T) {
	changing := fault{name: "changing", start: func(t *trial) {
		t.onJoin = append(t.onJoin, func(*world.HostSpec) func(*world.Host) {
			wants := choice(func(n, file int) bool { return n>>file&1 != 0 })
			return func(h *world.Host) {
				for range 3 {
					t.soon(func() {
						if h.Online {
							h.Select(wants.skipped(t.rng.IntN(1<<files), t.w.Layout().Pieces()))
						}
					})
				}
			}
		})
	}}
	for seed := range uint64(20) {
		faults := []fault{changing, {start: churn}, {start: silentHosts}}
		if _, err := newTrial(seed, false).run(t.Context(), seed, swarm.Defaults(), faults); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}
