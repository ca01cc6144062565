package tracker

import (
	"encoding/json"
	"net/http"
)

// An audience is who can reach a port. It decides how much the port shows.
type audience uint8

const (
	healthOnly audience = iota // the public, when the operator has a separate port
	// The operator and the public share one port.
	everyone
	operator
)

// newMonitor returns the handler of /healthz, /metrics and the status page, as the given audience may see them.
func newMonitor(s *Server, to audience) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		h := healthOf(&s.cfg)
		if to != operator {
			// The causes are for the operator only, because they name files and servers.
			h = health{Status: h.Status}
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		_ = json.NewEncoder(w).Encode(h) // The client may have left.
	})
	if to != healthOnly {
		mux.Handle("GET /metrics", newMetrics(s))
		mux.Handle("GET /{$}", &statusPage{cfg: &s.cfg, audience: to})
	}
	return mux
}

// These are the states that /healthz reports. A degraded tracker still answers announces, so both have status 200.
const (
	healthOK       = "ok"
	healthDegraded = "degraded"
)

type health struct {
	Status   string `json:"status"`
	Redis    string `json:"redis_error,omitempty"`
	Snapshot string `json:"snapshot_error,omitempty"`
	Reload   string `json:"reload_error,omitempty"`
	Places   string `json:"places_error,omitempty"`
}

func healthOf(cfg *Config) health {
	h, status := health{Status: healthOK}, cfg.Store.Status()
	report := func(err error) string {
		if err == nil {
			return ""
		}
		h.Status = healthDegraded
		return err.Error()
	}
	h.Redis, h.Snapshot, h.Reload = report(status.RedisErr), report(status.SnapshotErr), report(cfg.reloadErr())
	h.Places = report(cfg.Locator.Fault())
	return h
}
