package native

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"hither/internal/core/place"
	"hither/internal/daemon/model"
)

// No metric has a label for each torrent, because there may be thousands of torrents.
var (
	fetchedMetric  = prometheus.NewDesc("hither_downloaded_bytes_total", "Content fetched and verified, by where it came from.", []string{"tier"}, nil)
	uploadedMetric = prometheus.NewDesc("hither_uploaded_bytes_total", "Content sent to peers.", nil, nil)
	torrentsMetric = prometheus.NewDesc("hither_torrents", "Torrents, by what they are doing.", []string{"state"}, nil)
	peersMetric    = prometheus.NewDesc("hither_peers", "Connections to peers.", nil, nil)

	// These are gauges and not counters, because they fall when a price does.
	priceMetric  = prometheus.NewDesc("hither_price_per_gigabyte", "The price of a GB, by where it comes from.", []string{"tier", "currency"}, nil)
	costMetric   = prometheus.NewDesc("hither_download_cost", "The cost of all content fetched, at the present prices.", []string{"tier", "currency"}, nil)
	savingMetric = prometheus.NewDesc("hither_estimated_saving", "How much more the nearby content would have cost from the baseline tier.", []string{"baseline", "currency"}, nil)
)

// metricsHandler serves Prometheus metrics, which it takes from a new summary at each request.
func metricsHandler(summary func() model.Summary) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(prometheus.CollectorFunc(func(metrics chan<- prometheus.Metric) {
		s := summary()
		for tier := range place.Tier(place.Tiers) {
			metrics <- counter(fetchedMetric, s.BytesByTier[tier.String()], tier.String())
		}
		for _, c := range s.CostByTier {
			metrics <- gauge(priceMetric, c.Price, c.Tier, s.Currency)
			metrics <- gauge(costMetric, c.Cost, c.Tier, s.Currency)
		}
		metrics <- gauge(savingMetric, s.Saved, s.BaselineTier, s.Currency)
		for _, state := range model.States {
			metrics <- gauge(torrentsMetric, s.Torrents[state], string(state))
		}
		metrics <- counter(uploadedMetric, s.Uploaded)
		metrics <- gauge(peersMetric, s.Peers)
		collectPulls(metrics, s.Pulls, s.Currency)
		collectFleet(metrics, s.Fleet)
	}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
