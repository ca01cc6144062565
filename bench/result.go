package main

import (
	"cmp"
	"slices"

	"hither/e2e/lab"
)

// A result is the figures of one run. A copy is as many bytes as the content has,
// so no count of copies can be below 1.
type result struct {
	Scenario string `json:"scenario"`
	Clients  string `json:"clients"`
	// This many hosts finished, each with an intact copy.
	Hosts int `json:"hosts"`

	// These count the copies that crossed a border inwards, including headers and protocol
	// messages.
	CopiesPerSite   float64 `json:"copies_per_site"`
	WorstSite       float64 `json:"worst_site"`
	CopiesPerRegion float64 `json:"copies_per_region,omitempty"`
	WorstRegion     float64 `json:"worst_region,omitempty"`
	// OriginCopies is what the first seed sent.
	OriginCopies float64 `json:"origin_copies"`

	// These are means of the time from a host's start until it said that it was complete.
	MeanSeconds  float64            `json:"mean_s"`
	MeanByClient map[string]float64 `json:"mean_s_by_client"`
	// CPUSeconds is the CPU time of the hosts that finished, plus that of the origin after it
	// had checked its copy.
	CPUSeconds float64 `json:"cpu_s"`
	// HeapMiB is the most anonymous memory that a downloader held at the end.
	HeapMiB float64 `json:"heap_mib"`

	// The ratios are to the fastest run of libtorrent in the same scenario.
	TimeRatio float64 `json:"time_ratio"`
	CPURatio  float64 `json:"cpu_ratio"`
}

// measure reads the kernel's counters. The peers must still be running.
func (s *swarm) measure(t clientMix) (r result, err error) {
	r = result{Scenario: s.name, Clients: t.String(), Hosts: len(s.peers)}
	r.CopiesPerSite, r.WorstSite, err = lab.CopiesEntered(s.SiteBorders, s.size())
	if err != nil {
		return r, err
	}
	r.CopiesPerRegion, r.WorstRegion, err = lab.CopiesEntered(s.RegionBorders, s.size())
	if err != nil {
		return r, err
	}
	origin, err := s.OriginBorder.Traffic()
	if err != nil {
		return r, err
	}
	r.OriginCopies = s.copies(origin.Out)
	r.MeanSeconds, r.MeanByClient = meanTimes(s.peers)

	for _, p := range append([]*peer{s.seed}, s.peers...) {
		cpu, err := p.CPU()
		if err != nil {
			return r, err
		}
		r.CPUSeconds += (cpu - p.idleCPU).Seconds()
	}
	for _, p := range s.peers {
		heap, err := p.Heap()
		if err != nil {
			return r, err
		}
		r.HeapMiB = max(r.HeapMiB, float64(heap)/(1<<20))
	}
	return r, nil
}

func (s shape) copies(bytes int64) float64 { return float64(bytes) / float64(s.size()) }

func meanTimes(peers []*peer) (all float64, byClient map[string]float64) {
	count := map[string]float64{}
	for _, p := range peers {
		count[p.client.Name]++
	}
	byClient = map[string]float64{}
	for _, p := range peers {
		all += p.took.Seconds() / float64(len(peers))
		byClient[p.client.Name] += p.took.Seconds() / count[p.client.Name]
	}
	return all, byClient
}

// compare fills in the ratios of a scenario's results, of which Hither's is the first.
func compare(results []result) {
	best := slices.MinFunc(results[1:], func(a, b result) int { return cmp.Compare(a.MeanSeconds, b.MeanSeconds) })
	for i := range results {
		r := &results[i]
		r.TimeRatio, r.CPURatio = r.MeanSeconds/best.MeanSeconds, r.CPUSeconds/best.CPUSeconds
	}
}
