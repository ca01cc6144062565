package isp

import (
	"net/http"
	"slices"
	"time"

	"hither/internal/server/isp/routes"
)

const healthPath = "/healthz"

// These are the states that /healthz reports.
const (
	healthOK       = "ok"
	healthDegraded = "degraded" // The routes are current, but the last reload failed.
	// A source is not up, and the server answers from the last good routes.
	healthStale = "stale"
	healthEmpty = "empty" // The server has sources, and none has given a table yet.
)

type health struct {
	Status      string         `json:"status"`
	Sources     []sourceHealth `json:"sources,omitempty"`
	ReloadError string         `json:"reload_error,omitempty"`
}

type sourceHealth struct {
	Source string   `json:"source"`
	Up     bool     `json:"up"`
	Routes int      `json:"routes"`
	Age    *float64 `json:"age_seconds"` // null until the source has given a table
	Error  string   `json:"error,omitempty"`
}

func healthOf(sources []routes.Status, now time.Time) health {
	h := health{Status: healthOK}
	for _, s := range sources {
		shown := sourceHealth{Source: s.Source, Up: s.Up, Routes: s.Routes}
		if !s.Fresh.IsZero() {
			shown.Age = new(max(now.Sub(s.Fresh), 0).Round(time.Millisecond).Seconds())
		}
		if s.Err != nil {
			shown.Error = s.Err.Error()
		}
		if !s.Up {
			h.Status = healthStale
		}
		h.Sources = append(h.Sources, shown)
	}
	if len(sources) > 0 && !slices.ContainsFunc(h.Sources, func(s sourceHealth) bool { return s.Age != nil }) {
		h.Status = healthEmpty
	}
	return h
}

// writeHealth answers /healthz. Only a monitor gets the details, because they name routers and files.
func (s *Server) writeHealth(w http.ResponseWriter, monitor bool) (status int) {
	h := healthOf(s.routes.Status(), time.Now())
	if err := s.reloadErr.Load(); err != nil {
		h.ReloadError = (*err).Error()
		if h.Status == healthOK {
			h.Status = healthDegraded
		}
	}
	if !monitor {
		h = health{Status: h.Status}
	}
	status = http.StatusOK
	if h.Status == healthEmpty {
		status = http.StatusServiceUnavailable
	}
	return writeJSON(w, status, "application/json", h)
}
