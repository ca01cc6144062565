package sim

import (
	"context"
	"errors"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"hither/internal/core/place"
	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/world"
)

type figures []Figure

func simulate(t *testing.T, scenarios []Scenario, opt Options) (all figures) {
	t.Helper()
	if err := Run(t.Context(), scenarios, opt, func(f []Figure) error { all = append(all, f...); return nil }); err != nil {
		t.Fatal(err)
	}
	return all
}

func (all figures) value(variant, metric string) float64 {
	return all[slices.IndexFunc(all, func(f Figure) bool { return f.Variant == variant && f.Metric == metric })].Value
}

func named(scenarios []Scenario, name string) []Scenario {
	return slices.DeleteFunc(scenarios, func(s Scenario) bool { return s.Name != name })
}

func rollout(sites, hosts int, up world.Rate, size int64) Rollout {
	r := Rollout{Size: size, PieceLength: 128 << 10, Origin: Group{Place: place.Place{Network: "origin"}, Up: up}}
	for i := range sites {
		r.Sites = append(r.Sites, Group{Place: place.Place{Network: string(rune('a' + i))}, Hosts: hosts, Up: up})
	}
	return r
}

func TestOneSeedGivesOneOutput(t *testing.T) {
	run := func(seed uint64) figures {
		return simulate(t, named(Faults(false), "mixed"), Options{Seed: seed, Repeats: 4})
	}
	first := run(1)
	if again := run(1); !reflect.DeepEqual(first, again) {
		t.Errorf("%v\nand then\n%v", first, again)
	}
	if reflect.DeepEqual(first, run(5)) {
		t.Error("the seed makes no difference")
	}
}

func TestEveryFaultIsSurvived(t *testing.T) {
	for _, s := range Faults(false) {
		if got := simulate(t, []Scenario{s}, Options{Seed: 1, Repeats: 8}); got.value("hither", "copies_per_site") >= got.value("regular", "copies_per_site") {
			t.Errorf("%s undoes locality: %+v", s.Name, got)
		}
	}
}

func TestCorruptHostsAreBannedAndEveryHonestHostFinishes(t *testing.T) {
	banned := 0
	for seed := range uint64(8) {
		trial := newTrial(seed, true)
		if _, err := trial.run(t.Context(), seed, swarm.Defaults(), []fault{{start: corruptHosts}}); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
		for _, h := range trial.w.Hosts {
			banned += h.Banned
			if h.Corrupt == nil && h.CompleteAt == world.Never {
				t.Errorf("seed %d: host %d did not finish", seed, h.Index)
			}
		}
	}
	if banned == 0 {
		t.Error("nobody was banned")
	}
}

func TestAWaitWithoutEndFailsTheRun(t *testing.T) {
	deaf := fault{name: "deaf", start: func(t *trial) {
		t.onJoin = append(t.onJoin, func(*world.HostSpec) func(*world.Host) {
			return func(h *world.Host) { h.Mute = func(m protocol.Message) bool { return m.Kind == protocol.Request } }
		})
	}}
	_, err := newTrial(1, true).run(t.Context(), 1, swarm.Defaults(), []fault{deaf})
	if err == nil || !strings.Contains(err.Error(), "had gained no block") {
		t.Errorf("got %v", err)
	}
}

func TestEachByteEntersEachSiteAboutOnce(t *testing.T) {
	for name, r := range map[string]Rollout{
		"meshes":           rollout(3, 6, 40*world.Mbit, 16<<20),
		"gates":            rollout(2, 50, 400*world.Mbit, 64<<20),
		"a crowd on a DSL": rollout(2, 30, 4*world.Mbit, 16<<20),
	} {
		got := simulate(t, []Scenario{r.Scenario(name)}, Options{Seed: 1, Repeats: 1})
		if plain, local := got.value("regular", "copies_per_site"), got.value("hither", "copies_per_site"); local < 1 || local > 1.4 || plain < 3 {
			t.Errorf("%s: %v copies without locality and %v with it", name, plain, local)
		}
		if floor, p99 := got.value("hither", "floor_s"), got.value("hither", "p99_s"); p99 < floor || p99 > got.value("regular", "p99_s") {
			t.Errorf("%s: p99 is %v s, the floor %v s and regular %v s", name, p99, floor, got.value("regular", "p99_s"))
		}
	}
}

func TestFloor(t *testing.T) {
	base := func() Rollout { return rollout(2, 4, 1000, 8000) }
	border, downlink, uplinks := base(), base(), base()
	border.Sites[1].Border, downlink.Sites[0].Down = 500, 250
	uplinks.Origin.Up, uplinks.Sites[0].Up, uplinks.Sites[1].Up = 1200, 50, 50
	for want, r := range map[time.Duration]Rollout{8: base(), 16: border, 32: downlink, 40: uplinks} {
		if got := r.Floor(); got != want*time.Second {
			t.Errorf("%v, want %d s", got, want)
		}
	}
}

func TestTrafficCountsOnceForEachLink(t *testing.T) {
	net := asNetwork{stubs: 20}
	for _, c := range []struct {
		from, to world.Site
		want     linkCounts
	}{
		{3, 3, linkCounts{intraAS: 1}},
		{3, 4, linkCounts{peering: 1}},
		{19, 0, linkCounts{peering: 1}},
		{0, 9, linkCounts{interAS: 2}},
		{0, 10, linkCounts{interAS: 2, transit: 2}},
		{net.transit(), 5, linkCounts{interAS: 1, transit: 1}},
	} {
		if got := net.links(c.from, c.to); got != c.want {
			t.Errorf("%d to %d: %v, want %v", c.from, c.to, got, c.want)
		}
	}
}

func TestEachStepOfLocalitySavesTransit(t *testing.T) {
	got := simulate(t, named(BGP(true), "load-5"), Options{Seed: 1, Repeats: 1})
	for _, pair := range [][2]string{{"regular", "bu"}, {"regular", "bns"}, {"bu", "bns+bu"}, {"bns", "bns+bu"}, {"bns+bu", "hither"}} {
		if before, after := got.value(pair[0], "inter_as_mbit"), got.value(pair[1], "inter_as_mbit"); after >= before {
			t.Errorf("%s has %v Mbit/s and %s %v", pair[0], before, pair[1], after)
		}
	}
}

func TestRepeats(t *testing.T) {
	var runs atomic.Int32
	v := Variant{Name: "v", Key: "same", Published: []Measure{{"m", 7}}}
	v.Run = func(_ context.Context, seed uint64, _ func(float64)) ([]Measure, error) {
		if runs.Add(1); seed > 12 {
			return nil, errors.New("broken")
		}
		return []Measure{{"m", float64(seed)}}, nil
	}
	scenarios := []Scenario{{Name: "a", Variants: []Variant{v}}, {Name: "b", Variants: []Variant{v}}}
	got := simulate(t, scenarios, Options{Seed: 10, Repeats: 3})
	// Student's t for two degrees of freedom is 4.303, and the standard error 1/√3.
	if f := got[1]; f.Scenario != "b" || f.Value != 11 || math.Abs(*f.CI95-4.303/math.Sqrt(3)) > 1e-3 || *f.Published != 7 || runs.Load() != 3 {
		t.Errorf("%+v after %d runs", f, runs.Load())
	}
	err := Run(t.Context(), scenarios, Options{Seed: 10, Repeats: 50}, func([]Figure) error { return nil })
	if failed, ok := errors.AsType[*RunError](err); !ok || failed.Seed != 13 {
		t.Errorf("got %v, want the first seed that fails", err)
	}
}
