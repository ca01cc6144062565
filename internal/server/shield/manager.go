package shield

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/semaphore"

	"hither/internal/server/shield/divert"
)

const (
	// maxInterceptors bounds the servers that we answer for at once.
	maxInterceptors = 64
	// renewEvery is how often the leases are renewed. It lets two renewals come late.
	renewEvery = divert.Lease / 3
	// retryEvery is how long the manager waits to try again after an interceptor has failed to open.
	retryEvery = time.Minute
)

// A manager keeps an interceptor open for each overloaded server, and renews the leases that divert the server's
// traffic to it. It is for one goroutine.
type manager struct {
	monitor      *monitor
	log          *slog.Logger
	diverted     prometheus.Gauge
	diverter     *divert.Diverter
	connections  *semaphore.Weighted
	interceptors []*interceptor
	failed       map[Server]time.Time // when each interceptor that would not open was last tried

	targets     []divert.Target
	renewed     time.Time
	renewFailed bool
}

// update brings the interceptors and the diversion into line with the servers' load. It is called at each tick.
func (m *manager) update(ctx context.Context, now time.Time) {
	maps.DeleteFunc(m.failed, func(_ Server, at time.Time) bool { return now.Sub(at) >= retryEvery })
	overloaded := map[Server]bool{}
	for _, r := range m.monitor.reports() {
		if r.Overloaded {
			overloaded[r.Server] = true
			m.stepIn(ctx, now, r)
		}
	}
	m.renew(now, m.drain(overloaded))
}

// stepIn opens an interceptor for an overloaded server, unless it has one or an attempt has just failed.
func (m *manager) stepIn(ctx context.Context, now time.Time, r Report) {
	_, failed := m.failed[r.Server]
	if failed || slices.ContainsFunc(m.interceptors, func(ic *interceptor) bool { return ic.Server == r.Server }) {
		return
	}
	if err := m.open(ctx, r); err != nil {
		m.failed[r.Server] = now
		m.log.Warn("cannot step in, so traffic goes on to the server", "server", r.Addr, "cause", err)
	}
}

func (m *manager) open(ctx context.Context, r Report) error {
	if len(m.interceptors) >= maxInterceptors {
		return fmt.Errorf("the shield already stands in for %d servers", maxInterceptors)
	}
	ic, err := openInterceptor(ctx, r.Server, r.protocol, m.monitor, m.connections)
	if err == nil {
		m.interceptors = append(m.interceptors, ic)
	}
	return err
}

// drain marks the interceptors of recovered servers as draining, and closes those that are idle.
// It returns the targets of the interceptors that stay open.
func (m *manager) drain(overloaded map[Server]bool) (targets []divert.Target) {
	m.interceptors = slices.DeleteFunc(m.interceptors, func(ic *interceptor) bool {
		draining := !overloaded[ic.Server]
		if !draining {
			ic.keepFor(serverTimeout)
		}
		done := draining && ic.idle()
		ic.draining.Store(draining)
		m.monitor.setDiverted(ic.Server, !done, draining)
		if done {
			ic.close()
		} else {
			targets = append(targets, divert.Target{Addr: ic.Addr, UDP: ic.udp != nil, Draining: draining})
		}
		return done
	})
	return targets
}

// renew diverts the targets, if they have changed or their leases are due.
func (m *manager) renew(now time.Time, targets []divert.Target) {
	if now.Sub(m.renewed) < renewEvery && slices.Equal(targets, m.targets) {
		return
	}
	err := m.diverter.Renew(targets)
	if err != nil && !m.renewFailed {
		m.log.Warn("cannot redirect, so traffic goes on to the servers", "cause", err)
	}
	m.targets, m.renewed, m.renewFailed = targets, now, err != nil
	if m.renewFailed {
		targets = nil
	}
	m.diverted.Set(float64(len(targets)))
}

// close closes the interceptors. It is called while traffic is still diverted, so that their
// clients see their connections end.
func (m *manager) close() {
	for _, ic := range m.interceptors {
		ic.close()
	}
}
