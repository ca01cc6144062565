package sim

import (
	"context"
	"fmt"
	"time"

	"hither/internal/core/swarm"
	"hither/internal/core/swarm/protocol"
	"hither/internal/sim/world"
)

// These constants are the model of Racz, Oechsner and Lehrieder, "BGP-based Locality Promotion for
// P2P Applications", section VI-B.
const (
	bgpSize        = 154_600_000
	bgpPiece       = 512 << 10
	bgpArrivalGap  = 10 * time.Second
	bgpWarmUp      = 90 * time.Minute
	bgpDuration    = 390 * time.Minute
	bgpBottleneck  = 3072 * world.Kbit
	bgpCandidates  = 50
	biasCandidates = 1000

	// bgpStep is half the time of one block in one of four upload slots.
	bgpStep = 500 * time.Millisecond
	// A quick run has half the stub networks, with as many peers in each. It has a shorter warm-up
	// and duration. Those, every other span of time and the content are then divided by quickFactor.
	quickFactor   = 4
	quickWarmUp   = 35 * time.Minute
	quickDuration = 55 * time.Minute
)

// bgpSetting is one point of the paper's four experiments.
type bgpSetting struct {
	stubs      int
	seeding    time.Duration // It is the mean time for which a peer seeds.
	bottleneck bool
	share      float64 // This share of the peers runs the variant, and the rest are regular.
	quick      bool
}

// A bgpClient is one variant of the experiment.
type bgpClient struct {
	name       string
	policy     swarm.Policy
	candidates int
}

// bgpClients returns the paper's four clients, and then the product as it ships. The paper's
// have three regular upload slots and one optimistic. They differ in biased neighbour selection
// (bns) and biased unchoking (bu).
func bgpClients() []bgpClient {
	paper := func(name string, bns, bu bool) bgpClient {
		c := bgpClient{name, swarm.Policy{BiasedNeighbours: bns, BiasedUnchoking: bu, Neighbours: 40, MaxPeers: 80, Slots: 4, MaxSlots: 4}, bgpCandidates}
		if bns {
			c.candidates = biasCandidates
		}
		return c
	}
	return []bgpClient{
		paper("regular", false, false), paper("bu", false, true), paper("bns", true, false), paper("bns+bu", true, true),
		{"hither", swarm.Defaults(), biasCandidates},
	}
}

// BGP returns the scenarios of the paper's section VI-C.
func BGP(quick bool) []Scenario {
	base := bgpSetting{stubs: 20, seeding: 10 * time.Minute, share: 1, quick: quick}
	var scenarios []Scenario
	for _, minutes := range []int{5, 10, 20, 30} {
		s := base
		s.seeding = time.Duration(minutes) * time.Minute
		scenarios = append(scenarios, s.scenario(fmt.Sprintf("load-%d", minutes)))
	}
	for _, stubs := range []int{10, 20, 40} {
		s := base
		s.stubs = stubs
		scenarios = append(scenarios, s.scenario(fmt.Sprintf("stubs-%d", stubs)))
	}
	base.bottleneck = true
	scenarios = append(scenarios, base.scenario("bottleneck"))
	for _, percent := range []int{25, 50, 75, 100} {
		s := base
		s.share = float64(percent) / 100
		scenarios = append(scenarios, s.scenario(fmt.Sprintf("share-%d", percent)))
	}
	return scenarios
}

func (s bgpSetting) scenario(name string) Scenario {
	scenario := Scenario{Name: name}
	for _, client := range bgpClients() {
		s := s
		if client.name == "regular" {
			s.share = 1
		}
		scenario.Variants = append(scenario.Variants, Variant{
			Name:      client.name,
			Key:       fmt.Sprint(s, client.name),
			Published: s.published(client.name),
			Run: func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
				return s.run(ctx, client, seed, progress)
			},
		})
	}
	return scenario
}

func (s bgpSetting) run(ctx context.Context, client bgpClient, seed uint64, progress func(float64)) ([]Measure, error) {
	layout := protocol.Layout{PieceLength: bgpPiece, Length: bgpSize, Block: 64 << 10}
	warmUp, duration, gap, seeding := bgpWarmUp, bgpDuration, bgpArrivalGap, s.seeding
	net := asNetwork{s.stubs, s.bottleneck}
	if s.quick {
		layout.Length /= quickFactor
		warmUp, duration, gap, seeding = quickWarmUp/quickFactor, quickDuration/quickFactor, gap/quickFactor, seeding/quickFactor
		net.stubs, gap = net.stubs/2, gap*2
	}
	w := world.New(world.Config{Topology: net.topology(), Layout: layout, Step: bgpStep, Seed: seed, NoExchange: true})
	w.Join(world.HostSpec{Site: net.transit(), Up: 10 * world.Mbit, Down: 10 * world.Mbit, Policy: client.policy, Seed: true, Candidates: client.candidates})

	var all, aware, unaware []float64 // These hold download times, in minutes.
	regular := bgpClients()[0]
	after := func(mean time.Duration) time.Duration { return time.Duration(w.Rand.ExpFloat64() * float64(mean)) }
	for at := after(gap); at < duration; at += after(gap) {
		site, stay, c, times := world.Site(w.Rand.IntN(net.stubs)), after(seeding), client, &aware
		if w.Rand.Float64() >= s.share {
			c, times = regular, &unaware
		}
		spec := world.HostSpec{Site: site, Up: world.Mbit, Down: 16 * world.Mbit, Policy: c.policy, Candidates: c.candidates}
		spec.OnComplete = func(h *world.Host) {
			if minutes := (h.CompleteAt - h.AskedAt).Minutes(); h.CompleteAt >= warmUp {
				all, *times = append(all, minutes), append(*times, minutes)
			}
			w.At(w.Now()+stay, h.Leave)
		}
		w.At(at, func() { w.Join(spec) })
	}

	var before linkCounts
	w.At(warmUp, func() { before = net.count(w.Traffic) })
	w.Every(time.Minute, func() { progress(float64(w.Now()) / float64(duration)) })
	if err := w.Run(ctx, func() bool { return w.Now() >= duration }); err != nil {
		return nil, err
	}

	total := net.count(w.Traffic)
	mbit := func(bytes int64) float64 { return float64(bytes) / float64(world.Mbit) / (duration - warmUp).Seconds() }
	measures := []Measure{{"download_minutes", mean(all)}, {"total_mbit", mbit(total.sum() - before.sum())}}
	for kind, name := range linkKinds {
		measures = append(measures, Measure{name + "_mbit", mbit(total[kind] - before[kind])})
	}
	if s.share < 1 {
		measures = append(measures, Measure{"aware_download_minutes", mean(aware)}, Measure{"unaware_download_minutes", mean(unaware)})
	}
	return measures, nil
}

// published returns the figures that the paper states in its text and in table I.
// The paper only plots its traffic, so there are no figures for that.
func (s bgpSetting) published(variant string) []Measure {
	if s.quick || variant == "hither" || s.stubs != 20 {
		return nil
	}
	if !s.bottleneck {
		byLoad := map[time.Duration]float64{5 * time.Minute: 14.6, 10 * time.Minute: 9.9, 20 * time.Minute: 2.6, 30 * time.Minute: 1.7}
		return []Measure{{"download_minutes", byLoad[s.seeding]}}
	}
	if variant == "regular" {
		return []Measure{{"download_minutes", 29.50}}
	}
	type split struct{ aware, unaware float64 }
	row := map[string][4]split{
		"bu":     {{22.95, 24.85}, {20.24, 21.41}, {18.54, 18.94}, {aware: 16.65}},
		"bns":    {{13.04, 22.25}, {13.59, 18.43}, {13.52, 16.41}, {aware: 13.40}},
		"bns+bu": {{10.90, 20.33}, {11.39, 15.89}, {11.14, 14.00}, {aware: 11.09}},
	}[variant][int(s.share*4)-1]
	if s.share == 1 {
		return []Measure{{"download_minutes", row.aware}}
	}
	return []Measure{{"aware_download_minutes", row.aware}, {"unaware_download_minutes", row.unaware}}
}
