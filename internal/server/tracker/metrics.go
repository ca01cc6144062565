package tracker

import (
	"net/http"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"hither/internal/wire/announce"
)

// An outcome is what became of a request.
type outcome uint8

const (
	announced outcome = iota
	unlisted          // The client was answered, but a limit kept it from being listed.
	scraped
	connected
	badConnectionID
	malformed
	unauthorized
	disallowed
	full
	gotReport // The packet was meant for the reportHandler.
	outcomes

	postponed = outcomes // The announce waits for its client's place, and is counted later.
)

var outcomeNames = [outcomes]string{
	"announce", "unlisted", "scrape", "connect", "bad_connection_id", "malformed", "bad_passkey", "not_allowed", "full", "letter",
}

func outcomeOf(refusal *announce.Refusal) outcome {
	switch refusal {
	case noPasskey, noScrape:
		return unauthorized
	case notAllowed:
		return disallowed
	case noRoom:
		return full
	}
	return malformed
}

const (
	overHTTP = iota
	overUDP
)

var protocolNames = [...]string{overHTTP: "http", overUDP: "udp"}

// counters holds the number of requests by protocol and outcome.
type counters [len(protocolNames)][outcomes]atomic.Uint64

// maxScrapers is how many requests for /metrics are served at once. It bounds the work that strangers can cause.
const maxScrapers = 4

func newMetrics(s *Server) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{&s.cfg, &s.counts}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{
		ErrorHandling: promhttp.ContinueOnError, DisableCompression: true, MaxRequestsInFlight: maxScrapers,
	})
}

// A collector reads the counters and the store when metrics are scraped, so that an announce does not pay for
// looking up labels. No label holds an info-hash, an address or a site.
type collector struct {
	cfg    *Config
	counts *counters
}

// Describe sends nothing, which makes this an unchecked collector whose metrics may vary with the configuration.
func (collector) Describe(chan<- *prometheus.Desc) {}

var requests = prometheus.NewDesc("hither_tracker_requests_total", "Requests, by protocol and by what became of them.", []string{"protocol", "result"}, nil)

func (c collector) Collect(samples chan<- prometheus.Metric) {
	for protocol, name := range protocolNames {
		for result := range outcomes {
			if protocol == overUDP || result != connected && result != badConnectionID && result != gotReport {
				n := float64(c.counts[protocol][result].Load())
				samples <- prometheus.MustNewConstMetric(requests, prometheus.CounterValue, n, name, outcomeNames[result])
			}
		}
	}
	gauge := func(name, help string, value int64) {
		samples <- prometheus.MustNewConstMetric(prometheus.NewDesc("hither_tracker_"+name, help, nil, nil), prometheus.GaugeValue, float64(value))
	}
	status := c.cfg.Store.Status()
	gauge("swarms", "Torrents that have peers.", int64(status.Swarms))
	gauge("peers", "Peers in all swarms.", int64(status.Peers))
	gauge("reload_ok", "Whether the allow list and the passkeys are those of their files.", oneIfNil(c.cfg.reloadErr()))
	gauge("snapshot_ok", "Whether the last snapshot could be written.", oneIfNil(status.SnapshotErr))
	if !status.SnapshotAt.IsZero() {
		gauge("snapshot_timestamp_seconds", "When the last snapshot was written.", status.SnapshotAt.Unix())
	}
	if status.Shared {
		gauge("redis_up", "Whether Redis answers.", oneIfNil(status.RedisErr))
		gauge("redis_backlog", "Announces that wait to be sent to Redis.", int64(status.Backlog))
	}
}

func oneIfNil(err error) int64 {
	if err != nil {
		return 0
	}
	return 1
}
