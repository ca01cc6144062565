package cli

import (
	"fmt"
	"strings"
	"time"

	"hither/internal/server/shield"
)

// shieldStart is the event that says that a shield has started, on a gateway or as a retracker.
type shieldStart struct {
	Event     string   `json:"event"`
	Interface string   `json:"interface,omitempty"`
	Address   string   `json:"address,omitempty"`
	URLs      []string `json:"urls,omitempty"`
	Metrics   string   `json:"metrics_url,omitempty"`
}

func newShieldStart(link string, instance *shield.Instance) shieldStart {
	started := shieldStart{Event: "watching", Interface: link}
	if link == "" {
		started = shieldStart{Event: "listening", Address: instance.Addr.String(), URLs: announceURLs(reachable(instance.Addr))}
	}
	if instance.MetricsAddr.IsValid() {
		started.Metrics = statusURL(instance.MetricsAddr) + "metrics"
	}
	return started
}

func (s shieldStart) String() string {
	text := "Watching " + s.Interface
	if s.Interface == "" {
		text = "Retracking at " + strings.Join(s.URLs, " and ")
	}
	if s.Metrics != "" {
		text += "\nMetrics at " + s.Metrics
	}
	return text
}

// shieldDecision is the event that says that a server is overloaded, or has recovered.
type shieldDecision struct {
	Event    string    `json:"event"`
	Time     time.Time `json:"time"`
	Protocol string    `json:"protocol"`
	Server   string    `json:"server"`
	Reason   string    `json:"reason"`

	step string
}

func newShieldDecision(d shield.Decision, observing bool) shieldDecision {
	event, way, verb := "recovered", "out", "stepping "
	if d.On {
		event, way = "overloaded", "in"
	}
	if observing {
		verb = "would step "
	}
	return shieldDecision{event, d.At.UTC(), d.Protocol, d.Addr.String(), d.Reason, verb + way}
}

func (d shieldDecision) String() string {
	return fmt.Sprintf("%s %s for %s %s: %s", d.Time.Format(time.RFC3339), d.step, d.Protocol, d.Server, d.Reason)
}

// shieldLoad is the event that gives a server's load, over the last window or since the start.
type shieldLoad struct {
	Event      string  `json:"event"`
	Protocol   string  `json:"protocol"`
	Server     string  `json:"server"`
	Queries    int     `json:"queries"`
	Rate       float64 `json:"query_rate"`
	Response   float64 `json:"response_seconds"`
	Results    float64 `json:"results"`
	Overloaded bool    `json:"overloaded"`
}

func shieldLoads(reports []shield.Report, total bool) (loads []shieldLoad) {
	for _, r := range reports {
		event, reading := "load", r.Recent
		if total {
			event, reading = "total", r.Total.Over(max(r.Span, time.Second))
		}
		if total || reading.Rate > 0 {
			loads = append(loads, shieldLoad{event, r.Protocol, r.Addr.String(), r.Total.Queries, reading.Rate, reading.Wait.Seconds(), reading.Results, r.Overloaded})
		}
	}
	return loads
}

func (l shieldLoad) String() string {
	return fmt.Sprintf("%-5s  %-7s  %s  %d queries so far, %.1f a second, answered in %.1f ms with %.1f results",
		l.Event, l.Protocol, l.Server, l.Queries, l.Rate, l.Response*1000, l.Results)
}
