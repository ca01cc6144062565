package routes

import (
	"context"
	"errors"
	"net/netip"
	"slices"

	"hither/internal/core/rating"
)

// Check validates cfg, reads its files and logs their warnings. It opens no socket.
func Check(cfg Config) error {
	if err := cfg.Validate(); err != nil {
		return err
	}
	s, err := Open(Config{Policy: cfg.Policy, Files: cfg.Files, Log: cfg.Log})
	if err != nil {
		return err
	}
	defer s.Close()
	for _, src := range s.view.Load().sources {
		if src.coverage() == NoTable {
			return notWhole(src.status().Err)
		}
	}
	for _, verdict := range s.All() {
		if verdict.Clamped {
			break // Rating that prefix has logged the warning.
		}
	}
	return nil
}

// Reconfigure changes to cfg without a gap in service. A source that is in both configurations keeps its routes.
// It keeps its BGP session too, unless the session's settings have changed. After an error, nothing has changed.
func (s *Service) Reconfigure(cfg Config) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return errors.New("the route service has been closed")
	}
	if err := cfg.Validate(); err != nil {
		return err
	}
	rater, err := rating.NewRater(cfg.Policy)
	if err != nil {
		return err
	}
	s.loading.lock(context.Background())
	defer s.loading.unlock()
	dumps, err := s.view.Load().loadChanged(cfg.Files)
	if err != nil {
		return err
	}
	routerAcceptor, err := s.acceptorAt(cfg.BGP.Listen)
	if err != nil {
		return err
	}
	s.install(rater, s.planSources(cfg, dumps, routerAcceptor))
	if routerAcceptor != s.acceptor {
		s.acceptor.close()
	}
	s.speaker, s.poller, s.acceptor = cfg.BGP.Speaker, cfg.SNMP.Poller, routerAcceptor
	return nil
}

// install puts a new view in service. It starts the sources that are new or changed, and stops
// those that are no longer planned.
func (s *Service) install(rater *rating.Rater, plans []sourcePlan) {
	old, next := s.view.Load(), &view{rater: rater}
	runs := map[*source]func(context.Context, *source){}
	for _, plan := range plans {
		if next.find(plan.name) != nil {
			continue // The configuration names this source twice.
		}
		src := old.find(plan.name)
		if src == nil {
			src, plan.changed = s.newSource(plan.name), true
		}
		next.sources = append(next.sources, src)
		if !plan.changed {
			continue
		}
		src.stop()
		if plan.dump != nil {
			src.putInService(*plan.dump)
		}
		runs[src] = plan.run
	}
	s.view.Store(next)
	s.version.Add(1)
	gone := 0
	for _, src := range old.sources {
		if next.find(src.name) == nil {
			src.stop()
			gone += src.table.Load().size()
		}
	}
	freeTables(gone)
	for src, run := range runs {
		src.start(run)
	}
}

// loadChanged reads the files whose current content is not in service in v.
func (v *view) loadChanged(files []string) (map[string]*dump, error) {
	dumps := map[string]*dump{}
	for _, name := range files {
		if dumps[name] != nil || v.find(fileSource(name)).isCurrent(name) {
			continue
		}
		d, err := loadDump(context.Background(), name)
		if err != nil {
			return nil, err
		}
		// At the start, a dump that is cut off is accepted, because it may still be being written. In a reload, it
		// must not take the place of sources that work.
		if d.coverage == NoTable && len(v.sources) > 0 && v.find(fileSource(name)) == nil {
			return nil, notWhole(d.damage)
		}
		dumps[name] = &d
	}
	return dumps, nil
}

func (v *view) find(name string) *source {
	if i := slices.IndexFunc(v.sources, func(s *source) bool { return s.name == name }); i >= 0 {
		return v.sources[i]
	}
	return nil
}

// acceptorAt returns the acceptor for a listening address: the current one if the address has not changed, a new
// one if it has, or nil for the zero address.
func (s *Service) acceptorAt(at netip.AddrPort) (*acceptor, error) {
	switch at {
	case s.speaker.Listen:
		return s.acceptor, nil
	case netip.AddrPort{}:
		return nil, nil
	}
	return openAcceptor(at, s.log)
}

func (s *Service) newSource(name string) *source {
	src := &source{name: name, version: &s.version, log: s.log}
	src.table.Store(new(table))
	return src
}

// Close ends all sessions and polls. The last ratings can still be read.
func (s *Service) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, src := range s.view.Load().sources {
		src.stop()
	}
	s.acceptor.close()
}
