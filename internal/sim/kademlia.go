package sim

import (
	"context"
	"fmt"
	"math"
	"time"

	"hither/internal/core/dht"
	"hither/internal/core/place"
	"hither/internal/sim/overlay"
)

// quickKademlia is how many times fewer peers a quick run has.
const quickKademlia = 10

// A dhtVariant changes a stock node's policy.
type dhtVariant struct {
	name      string
	change    func(*dht.Policy)
	published []Measure
}

// proximity returns a variant of the paper. It selects near neighbours (PNS), by the cluster of
// an address or else by Vivaldi coordinates. With routes, it also selects near routes (PRS).
func proximity(cluster, routes bool) func(*dht.Policy) {
	return func(p *dht.Policy) {
		p.Cluster, p.Vivaldi, p.Neighbours = cluster, !cluster, true
		if routes {
			p.Detour = math.Inf(1)
		}
	}
}

// shipped gives p the product's defaults, but keeps the scenario's bucket size and times. Keywords
// play no part in a search for providers.
func shipped(p *dht.Policy) {
	stock := *p
	*p = dht.Defaults()
	p.K, p.Stale, p.Republish, p.Keywords = stock.K, stock.Stale, stock.Republish, false
}

// The published figures are from the text of section 7, which gives most as bounds.
var dhtVariants = []dhtVariant{
	{"plain", func(*dht.Policy) {}, []Measure{{"success", 0.999}, {"same_isp_share", 0.03}, {"same_country_share", 0.15}, {"intercontinental_share", 0.6}}},
	{"vivaldi-pns", proximity(false, false), []Measure{{"success", 0.999}}},
	{"vivaldi-pns+prs", proximity(false, true), []Measure{{"success", 0.999}}},
	{"cluster-pns", proximity(true, false), []Measure{{"success", 0.999}, {"same_isp_share", 0.2}}},
	{"cluster-pns+prs", proximity(true, true), []Measure{{"success", 0.999}, {"same_isp_share", 0.4}, {"intercontinental_share", 0.06}}},
	{"hither", shipped, nil},
}

// Kademlia returns the experiment of section 6.2 of Kaune and others, "Embracing the
// Peer Next Door: Proximity in Kademlia", and our own variations of it.
func Kademlia(underlay *overlay.Underlay, quick bool) []Scenario {
	stock := dht.Defaults().Plain()
	stock.Keywords = false
	mainline := overlay.DHTConfig{Underlay: underlay, Peers: 10_000, Setup: time.Hour, WarmUp: 2 * time.Hour, Measure: time.Hour, Share: 1, Stock: stock}
	paper := mainline
	paper.WarmUp = 5 * time.Hour
	paper.Stock.K, paper.Stock.Stale, paper.Stock.Republish = 20, time.Hour, time.Hour // These are the times of the original Kademlia.
	tenth := mainline
	tenth.Share = 0.1

	var detours []dhtVariant
	for _, bits := range []float64{0, 0.5, 1, 2, 4, math.Inf(1)} {
		detours = append(detours, dhtVariant{name: fmt.Sprint("detour-", formatDetour(bits)), change: func(p *dht.Policy) {
			shipped(p)
			p.Detour, p.Local = bits, false
		}})
	}
	scenario := func(name string, cfg overlay.DHTConfig, variants []dhtVariant) Scenario {
		if quick {
			cfg.Peers, cfg.WarmUp, cfg.Measure = cfg.Peers/quickKademlia, 2*time.Hour, time.Hour
		}
		s := Scenario{Name: name}
		for _, v := range variants {
			cfg := cfg
			cfg.Policy = cfg.Stock
			v.change(&cfg.Policy)
			if name != "paper" || quick {
				v.published = nil
			}
			s.Variants = append(s.Variants, Variant{Name: v.name, Run: runDHT(cfg), Published: v.published})
		}
		return s
	}
	return []Scenario{
		scenario("paper", paper, dhtVariants), scenario("k8", mainline, dhtVariants),
		scenario("tenth", tenth, dhtVariants), scenario("detour", mainline, detours),
	}
}

// formatDetour returns a number of bits as the flag takes it.
func formatDetour(bits float64) string {
	if math.IsInf(bits, 1) {
		return "inf"
	}
	return fmt.Sprint(bits)
}

func runDHT(cfg overlay.DHTConfig) RunFunc {
	return func(ctx context.Context, seed uint64, progress func(float64)) ([]Measure, error) {
		cfg := cfg
		cfg.Seed = seed
		t, err := overlay.RunDHT(ctx, cfg, progress)
		upTo := func(tier place.Tier) (sum float64) {
			for _, n := range t.Queries[:tier+1] {
				sum += float64(n)
			}
			return sum
		}
		all, searches := upTo(place.World), float64(t.Searches)
		return []Measure{
			{"success", float64(t.Found) / searches},
			{"same_isp_share", upTo(place.Network) / all},
			{"same_country_share", upTo(place.Country) / all},
			{"intercontinental_share", 1 - upTo(place.Continent)/all},
			{"latency_ms", t.Latency.Seconds() * 1000 / float64(t.Found)},
			{"messages", all / searches},
			{"messages_leaving_isp", (all - upTo(place.Network)) / searches},
			{"upkeep_per_hour", float64(t.Upkeep) / t.Hours},
		}, err
	}
}
