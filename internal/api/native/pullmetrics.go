package native

import (
	"github.com/prometheus/client_golang/prometheus"

	"hither/internal/daemon/model"
)

// No metric has a label for a blob, an origin or a member. A source is a tier or the origin, and
// the summary bounds the sites.
var (
	pullsMetric       = prometheus.NewDesc("hither_pulls", "Pulls under way, by whether any bytes arrive.", []string{"state"}, nil)
	pullStallMetric   = prometheus.NewDesc("hither_pull_stalled_seconds", "How long the most stalled pull has had no bytes at all. It is 0 for pulls that are only slow.", nil, nil)
	pullMissingMetric = prometheus.NewDesc("hither_pull_missing_bytes", "What the pulls under way still lack.", nil, nil)

	pulledMetric       = prometheus.NewDesc("hither_pull_downloaded_bytes_total", "Content pulled, by the tier of the member that sent it, or from the origin.", []string{"source"}, nil)
	pullUploadedMetric = prometheus.NewDesc("hither_pull_uploaded_bytes_total", "Pulled content sent to members.", nil, nil)
	pullServedMetric   = prometheus.NewDesc("hither_pull_served_bytes_total", "Content given to this host's clients from the store or a pull.", nil, nil)
	pullDirectMetric   = prometheus.NewDesc("hither_pull_direct_reads_total", "Reads that went straight to the origin, without the store and the fleet.", nil, nil)
	pullFailuresMetric = prometheus.NewDesc("hither_pull_failures_total", "Pulls that failed. Their readers may have gone on with another.", nil, nil)

	pullPriceMetric      = prometheus.NewDesc("hither_pull_price_per_gigabyte", "The price of a pulled GB, by its source.", []string{"source", "currency"}, nil)
	pullCostMetric       = prometheus.NewDesc("hither_pull_cost", "The cost of all content pulled, at the present prices.", []string{"source", "currency"}, nil)
	pullDirectCostMetric = prometheus.NewDesc("hither_pull_direct_cost", "What the content given to clients would have cost straight from the origin.", []string{"currency"}, nil)

	storeLimitMetric     = prometheus.NewDesc("hither_store_limit_bytes", "The most that the store of blobs may hold.", nil, nil)
	storeUsedMetric      = prometheus.NewDesc("hither_store_used_bytes", "The room that the store has given out.", nil, nil)
	storeBlobsMetric     = prometheus.NewDesc("hither_store_blobs", "Blobs in the store, whole or not.", nil, nil)
	storeHitsMetric      = prometheus.NewDesc("hither_store_hits_total", "Reads that found all their bytes in the store.", nil, nil)
	storeEvictionsMetric = prometheus.NewDesc("hither_store_evictions_total", "Blobs evicted to make room.", nil, nil)

	membersMetric = prometheus.NewDesc("hither_fleet_members", "The live members that this one knows, itself included.", []string{"site", "tier"}, nil)
)

func gauge[N int | int64 | float64](desc *prometheus.Desc, value N, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value), labels...)
}

func counter(desc *prometheus.Desc, value int64, labels ...string) prometheus.Metric {
	return prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func collectPulls(metrics chan<- prometheus.Metric, p model.PullSummary, currency string) {
	metrics <- gauge(pullsMetric, p.Pulling, string(model.Pulling))
	metrics <- gauge(pullsMetric, p.Stalled, string(model.PullStalled))
	metrics <- gauge(pullStallMetric, p.StalledSeconds)
	metrics <- gauge(pullMissingMetric, p.Missing)

	for _, c := range p.CostBySource {
		metrics <- counter(pulledMetric, c.Bytes, c.Source)
		metrics <- gauge(pullPriceMetric, c.Price, c.Source, currency)
		metrics <- gauge(pullCostMetric, c.Cost, c.Source, currency)
	}
	metrics <- gauge(pullDirectCostMetric, p.DirectCost, currency)
	metrics <- counter(pullUploadedMetric, p.Uploaded)
	metrics <- counter(pullServedMetric, p.Served)
	metrics <- counter(pullDirectMetric, p.Direct)
	metrics <- counter(pullFailuresMetric, p.Failures)

	metrics <- gauge(storeLimitMetric, p.Store.Limit)
	metrics <- gauge(storeUsedMetric, p.Store.Used)
	metrics <- gauge(storeBlobsMetric, p.Store.Blobs)
	metrics <- counter(storeHitsMetric, p.Hits)
	metrics <- counter(storeEvictionsMetric, p.Store.Evictions)
}

func collectFleet(metrics chan<- prometheus.Metric, f *model.FleetSummary) {
	if f == nil {
		return
	}
	for _, site := range f.Sites {
		metrics <- gauge(membersMetric, site.Members, site.Site, site.Tier)
	}
}
