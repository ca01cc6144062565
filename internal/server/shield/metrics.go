package shield

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

const (
	prefix = "hither_shield_"
	// maxScrapers is how many requests for /metrics are served at once. It bounds the work that
	// strangers can cause.
	maxScrapers = 4
)

// counters holds the metrics that change as events happen. No label holds a client, an info-hash or a keyword.
type counters struct {
	requests, upstream, decisions *prometheus.CounterVec
	dropped                       prometheus.Counter
	diverted                      prometheus.Gauge
}

func newCounters() counters {
	counter := func(name, help, label string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: prefix + name, Help: help}, []string{"protocol", label})
	}
	return counters{
		requests:  counter("requests_total", "Requests that reached the shield, by whether it answered them or passed them through.", "result"),
		upstream:  counter("upstream_requests_total", "Queries that the shield sent on, by whether an answer came.", "result"),
		decisions: counter("decisions_total", "Decisions to step in and out.", "step"),
		dropped:   prometheus.NewCounter(prometheus.CounterOpts{Name: prefix + "capture_dropped_total", Help: "Packets that the monitor missed."}),
		diverted:  prometheus.NewGauge(prometheus.GaugeOpts{Name: prefix + "redirected_servers", Help: "Servers whose traffic comes to the shield, or still drains."}),
	}
}

func either[T string | float64](condition bool, yes, no T) T {
	if condition {
		return yes
	}
	return no
}

// countRequest counts a client's request, which we have either answered or passed to the server.
func (c counters) countRequest(protocol string, answered bool) {
	c.requests.WithLabelValues(protocol, either(answered, "answered", "passed")).Inc()
}

// countUpstream counts a request of ours to a real server.
func (c counters) countUpstream(protocol string, ok bool) {
	c.upstream.WithLabelValues(protocol, either(ok, "ok", "failed")).Inc()
}

func (c counters) countDecision(d Decision) {
	c.decisions.WithLabelValues(d.Protocol, either(d.On, "in", "out")).Inc()
}

// Metrics returns the handler of /metrics.
func (s *Shield) Metrics() http.Handler {
	registry, c := prometheus.NewRegistry(), s.counts
	registry.MustRegister(collector{s}, c.requests, c.upstream, c.decisions, c.dropped, c.diverted,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: maxScrapers}))
	return mux
}

// A collector reads the servers' load and the sizes of the tables when metrics are scraped.
type collector struct{ *Shield }

// Describe sends nothing, which makes this an unchecked collector whose metrics may vary with the servers.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(samples chan<- prometheus.Metric) {
	for _, r := range c.Servers() {
		labels := prometheus.Labels{"protocol": r.Protocol, "server": r.Addr.String()}
		add := func(name, help string, kind prometheus.ValueType, value float64) {
			samples <- prometheus.MustNewConstMetric(prometheus.NewDesc(prefix+name, help, nil, labels), kind, value)
		}
		add("queries_total", "Queries for a server, whoever answered them.", prometheus.CounterValue, float64(r.Total.Queries))
		add("query_rate", "Queries a second, over the window.", prometheus.GaugeValue, r.Recent.Rate)
		add("response_seconds", "The server's own mean response time, over the window.", prometheus.GaugeValue, r.Recent.Wait.Seconds())
		add("results", "The mean number of results in an answer, over the window.", prometheus.GaugeValue, r.Recent.Results)
		add("overloaded", "Whether the server is judged overloaded.", prometheus.GaugeValue, either(r.Overloaded, 1.0, 0.0))
	}
	conversations := c.monitor.size()
	clients, swarms := c.trackers.size()
	users, searches := c.searches.size()
	rows := prometheus.NewDesc(prefix+"table_rows", "The sizes of the shield's tables.", []string{"table"}, nil)
	for table, n := range map[string]int{"conversations": conversations, "clients": clients, "swarms": swarms, "users": users, "searches": searches} {
		samples <- prometheus.MustNewConstMetric(rows, prometheus.GaugeValue, float64(n), table)
	}
}
