// Package chart draws the simulator's figures as SVG. The same figures always
// give the same bytes.
package chart

import (
	"slices"
	"strings"

	"hither/internal/sim"
)

// A Picture is one SVG document.
type Picture struct {
	Name string // It can serve as a file name, and has no extension.
	SVG  []byte
}

var (
	trafficPanel = panel{axis: "traffic (Mbit/s)", metric: "total_mbit", stacked: true, parts: []part{
		{"intra_as_mbit", "within an AS", skyBlue},
		{"peering_mbit", "peering", green},
		{"inter_as_mbit", "stub to hub", orange},
		{"transit_mbit", "transit", purple},
	}}
	copiesPanel = panel{axis: "entered each site (copies)", metric: "copies_per_site"}
	timePanel   = panel{axis: "download time (s)", metric: "p99_s", floor: "floor_s", parts: []part{
		{"p50_s", "half of the hosts", green},
		{"p99_s", "99% of the hosts", paleGreen},
	}}
)

// BGP draws each of the paper's experiments that has figures. The caption goes
// under the title.
func BGP(figures []sim.Figure, caption string) []Picture {
	var pictures []Picture
	for _, e := range []struct{ prefix, title string }{
		{"load", "Load: the mean minutes for which a peer seeds"},
		{"stubs", "Spread: the number of stub networks"},
		{"bottleneck", "Bottleneck: slow links between stubs and hubs"},
		{"share", "Share: the percentage of peers that promote locality"},
	} {
		own := slices.DeleteFunc(slices.Clone(figures), func(f sim.Figure) bool { return !strings.HasPrefix(f.Scenario, e.prefix) })
		pictures = append(pictures, picture("bgp-"+e.prefix, e.title, caption, own,
			trafficPanel,
			panel{axis: "download time (minutes)", metric: "download_minutes"},
			panel{axis: "peers with locality (minutes)", metric: "aware_download_minutes"},
			panel{axis: "peers without it (minutes)", metric: "unaware_download_minutes"},
		)...)
	}
	return pictures
}

// Rollout returns the function that draws the rollouts of the experiment with this name.
func Rollout(name string) func(figures []sim.Figure, caption string) []Picture {
	return func(figures []sim.Figure, caption string) []Picture {
		return picture(name, "One content sent to every host", caption, figures,
			copiesPanel, timePanel, panel{axis: "cost (in the prices' currency)", metric: "cost"})
	}
}

// Faults draws what each fault costs in copies and in waiting.
func Faults(figures []sim.Figure, caption string) []Picture {
	return picture("faults", "Faulty mates and networks", caption, figures,
		copiesPanel,
		panel{axis: "longest wait (s)", metric: "longest_wait_s"},
		panel{axis: "mean download time (s)", metric: "mean_s"})
}

// Kademlia draws where a search's messages go, and how long it takes.
func Kademlia(figures []sim.Figure, caption string) []Picture {
	return picture("kademlia", "Searches in the DHT", caption, figures,
		panel{axis: "messages inside the ISP (share)", metric: "same_isp_share"},
		panel{axis: "messages that leave it", metric: "messages_leaving_isp"},
		panel{axis: "time to the first result (ms)", metric: "latency_ms"})
}

// Closer draws how often each kind of answer leads to a provider in the asker's ISP.
func Closer(figures []sim.Figure, caption string) []Picture {
	return picture("closer", "Requests by the content's popularity", caption, figures,
		panel{axis: "served inside the ISP (share)", metric: "inside_share"})
}

// Clusters draws how near the first holder is, and what it takes to find it.
func Clusters(figures []sim.Figure, caption string) []Picture {
	return picture("clusters", "Searches through clusters", caption, figures,
		panel{axis: "distance to the holder (ms; hops in paper)", metric: "holder_distance"},
		panel{axis: "requests", metric: "messages"},
		panel{axis: "found (share)", metric: "success"})
}

// Cache draws what users get, and what that takes of the borders.
func Cache(figures []sim.Figure, caption string) []Picture {
	return picture("cache", "Downloads across throttled borders", caption, figures,
		panel{axis: "download speed (Mbit/s)", metric: "download_speed"},
		panel{axis: "border bytes for each that users got", metric: "border_per_byte"})
}

// picture draws the panels that have figures. It returns no picture if none has.
func picture(name, title, caption string, figures []sim.Figure, panels ...panel) []Picture {
	panels = slices.DeleteFunc(panels, func(p panel) bool {
		return !slices.ContainsFunc(figures, func(f sim.Figure) bool { return f.Metric == p.metric })
	})
	if len(panels) == 0 {
		return nil
	}
	return []Picture{{name, page{title, caption, rowsOf(figures), panels}.svg()}}
}
