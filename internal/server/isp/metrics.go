package isp

import (
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"hither/internal/server/isp/routes"
)

const metricsPath = "/metrics"

type metrics struct {
	handler  http.Handler
	requests *prometheus.CounterVec
	seconds  *prometheus.HistogramVec
	rated    prometheus.Counter
	queries  *prometheus.CounterVec
	reloadOK prometheus.Gauge
}

func newMetrics(table *routes.Service) *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(sourceCollector{table}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	return &metrics{
		handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError}),
		requests: with.NewCounterVec(prometheus.CounterOpts{
			Name: "hither_isp_requests_total", Help: "ALTO requests, by resource and HTTP status.",
		}, []string{"resource", "code"}),
		seconds: with.NewHistogramVec(prometheus.HistogramOpts{
			Name: "hither_isp_request_seconds", Help: "Time to answer an ALTO request.",
			Buckets: prometheus.ExponentialBuckets(0.0001, 4, 9),
		}, []string{"resource"}),
		rated: with.NewCounter(prometheus.CounterOpts{
			Name: "hither_isp_endpoint_costs_total", Help: "Pairs of addresses that have been given a cost.",
		}),
		queries: with.NewCounterVec(prometheus.CounterOpts{
			Name: "hither_isp_dns_queries_total", Help: "DNS queries, by response code, or LIMITED.",
		}, []string{"result"}),
		reloadOK: with.NewGauge(prometheus.GaugeOpts{
			Name: "hither_isp_reload_ok", Help: "Whether the last reload took effect.",
		}),
	}
}

func (m *metrics) answered(resource string, status int, took time.Duration) {
	m.requests.WithLabelValues(resource, strconv.Itoa(status)).Inc()
	m.seconds.WithLabelValues(resource).Observe(took.Seconds())
}

var (
	sourceUp     = prometheus.NewDesc("hither_isp_source_up", "Whether the source's table is complete and current.", []string{"source"}, nil)
	sourceRoutes = prometheus.NewDesc("hither_isp_source_routes", "Prefixes in service from the source.", []string{"source"}, nil)
	sourceAge    = prometheus.NewDesc("hither_isp_source_age_seconds", "Time since the table was last known to be current.", []string{"source"}, nil)
)

// A sourceCollector gives the metrics of the sources of routes. It lists them anew for each scrape, because a
// reload can change them.
type sourceCollector struct{ table *routes.Service }

func (sourceCollector) Describe(descriptions chan<- *prometheus.Desc) {
	descriptions <- sourceUp
	descriptions <- sourceRoutes
	descriptions <- sourceAge
}

func (c sourceCollector) Collect(samples chan<- prometheus.Metric) {
	for _, s := range healthOf(c.table.Status(), time.Now()).Sources {
		gauge := func(desc *prometheus.Desc, value float64) {
			samples <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, strings.ToValidUTF8(s.Source, "?"))
		}
		var up float64
		if s.Up {
			up = 1
		}
		gauge(sourceUp, up)
		gauge(sourceRoutes, float64(s.Routes))
		if s.Age != nil {
			gauge(sourceAge, *s.Age)
		}
	}
}
