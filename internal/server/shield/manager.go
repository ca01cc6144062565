package shield

import (
	"context"
	"slices"
	"time"

	"hither/internal/server/shield/divert"
)

const (
	// maxPosts bounds the servers that we stand in for at once.
	maxPosts = 64
	// renewEvery lets two renewals of a lease come late.
	renewEvery = divert.Lease / 3
	// retryEvery is how soon a post that would not open is tried again.
	retryEvery = time.Minute
)

// A manager keeps a post for each overloaded server, and the leases that lead there.
type manager struct {
	*Shield
	diverter    *divert.Diverter
	connections seats
	posts       []*post
	failed      map[Server]time.Time

	targets []divert.Target
	renewed time.Time
	faulty  bool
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
		if !r.Overloaded || failed || slices.ContainsFunc(m.posts, func(p *post) bool { return p.Server == r.Server }) {
			continue
		}
		if p, err := m.open(ctx, r.Server, r.protocol); err == nil {
			m.posts = append(m.posts, p)
		} else {
			m.failed[r.Server] = now
			m.cfg.Log.Warn("cannot step in, so traffic goes on to the server", "server", r.Addr, "cause", err)
		}
	}
	var targets []divert.Target
	m.posts = slices.DeleteFunc(m.posts, func(p *post) bool {
		draining := !overloaded[p.Server]
		if !draining {
			p.keepFor(patience)
		}
		done := draining && p.idle()
		p.draining.Store(draining)
		if m.monitor.divert(p.Server, !done, draining); done {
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
	if err != nil && !m.faulty {
		m.cfg.Log.Warn("cannot redirect, so traffic goes on to the servers", "cause", err)
	}
	m.targets, m.renewed, m.faulty = targets, now, err != nil
	if m.faulty {
		targets = nil
	}
	m.counts.diverted.Set(float64(len(targets)))
}

// close ends the posts while their clients can still be told.
func (m *manager) close() {
	for _, p := range m.posts {
		p.close()
	}
}
