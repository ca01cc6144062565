package shield

import (
	"context"
	"slices"
	"time"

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
	*Shield
	diverter     *divert.Diverter
	connections  seats
	interceptors []*interceptor
	failed       map[Server]time.Time

	targets     []divert.Target
	renewed     time.Time
	renewFailed bool
}

func (m *manager) manage(ctx context.Context, now time.Time) {
	for id, at := range m.failed {
		if now.Sub(at) >= retryEvery {
			delete(m.failed, id)
		}
	}
	overloaded := map[Server]bool{}
	for _, r := range m.Servers() {
		overloaded[r.Server] = r.Overloaded
		_, failed := m.failed[r.Server]
		if !r.Overloaded || failed || slices.ContainsFunc(m.interceptors, func(p *interceptor) bool { return p.Server == r.Server }) {
			continue
		}
		if p, err := m.open(ctx, r.Server, r.protocol); err == nil {
			m.interceptors = append(m.interceptors, p)
		} else {
			m.failed[r.Server] = now
			m.cfg.Log.Warn("cannot step in, so traffic goes on to the server", "server", r.Addr, "cause", err)
		}
	}
	var targets []divert.Target
	m.interceptors = slices.DeleteFunc(m.interceptors, func(p *interceptor) bool {
		draining := !overloaded[p.Server]
		if !draining {
			p.keepFor(serverTimeout)
		}
		done := draining && p.idle()
		p.draining.Store(draining)
		m.monitor.setDiverted(p.Server, !done, draining)
		if done {
			p.close()
		} else {
			targets = append(targets, divert.Target{Addr: p.Addr, UDP: p.udp != nil, Draining: draining})
		}
		return done
	})
	if now.Sub(m.renewed) < renewEvery && slices.Equal(targets, m.targets) {
		return
	}
	err := m.diverter.Renew(targets)
	if err != nil && !m.renewFailed {
		m.cfg.Log.Warn("cannot redirect, so traffic goes on to the servers", "cause", err)
	}
	m.targets, m.renewed, m.renewFailed = targets, now, err != nil
	if m.renewFailed {
		targets = nil
	}
	m.counts.diverted.Set(float64(len(targets)))
}

// close closes the interceptors. It is called while traffic is still diverted, so that their
// clients see their connections end.
func (m *manager) close() {
	for _, p := range m.interceptors {
		p.close()
	}
}
