package routes

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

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
			break // and that has been logged
		}
	}
	return nil
}

// Reconfigure changes to cfg without a gap. A source that stays keeps its routes,
// and its session too unless the settings of that have changed. After an error,
// all is as before.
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
	s.loading.take(context.Background())
	defer s.loading.release()
	defer s.index()
	dumps, err := s.view.Load().loadChanged(cfg.Files)
	if err != nil {
		return err
	}
	door, err := s.doorAt(cfg.BGP.Listen)
	if err != nil {
		return err
	}
	s.install(rater, s.feeds(cfg, dumps, door))
	if door != s.door {
		s.door.close()
	}
	s.speaker, s.poller, s.door = cfg.BGP.Speaker, cfg.SNMP.Poller, door
	return nil
}

// index gives shortcuts to the tables that are new, or gave theirs up for a load.
func (s *Service) index() {
	for _, src := range s.view.Load().sources {
		src.table.Load().index()
	}
}

// install puts a new view in service.
func (s *Service) install(rater *rating.Rater, feeds []feed) {
	old, next := s.view.Load(), &view{rater: rater}
	runs := map[*source]func(context.Context, *source){}
	for _, f := range feeds {
		if next.find(f.name) != nil {
			continue // it is named twice
		}
		src := old.find(f.name)
		if src == nil {
			src, f.changed = s.newSource(f.name), true
		}
		next.sources = append(next.sources, src)
		if !f.changed {
			continue
		}
		src.halt()
		if f.dump != nil {
			src.serve(*f.dump)
		}
		runs[src] = f.run
	}
	s.view.Store(next)
	s.version.Add(1)
	gone := 0
	for _, src := range old.sources {
		if next.find(src.name) == nil {
			src.halt()
			gone += src.table.Load().size()
		}
	}
	collect(gone)
	for src, run := range runs {
		src.start(run)
	}
}

// A feed is what a configuration wants of one source.
type feed struct {
	name    string
	changed bool  // a source of that name must start again
	dump    *dump // to put in service first
	run     func(context.Context, *source)
}

func (s *Service) feeds(cfg Config, dumps map[string]*dump, door *door) (all []feed) {
	for _, name := range cfg.Files {
		d := dumps[name]
		f := feed{name: fileSource(name), changed: d != nil, dump: d}
		if d != nil {
			version := d.version // and not d, which would keep its table after a reload
			f.run = func(ctx context.Context, src *source) { src.followFile(ctx, name, version, s.loading) }
		}
		all = append(all, f)
	}
	us, poller := cfg.BGP.Speaker, cfg.SNMP.Poller
	for _, router := range cfg.BGP.Routers {
		f := feed{name: "bgp " + router.String(), changed: us != s.speaker}
		f.run = func(ctx context.Context, src *source) { src.follow(ctx, dialer(router, us), us) }
		if door != nil {
			f.run = func(ctx context.Context, src *source) { door.attend(ctx, src, router.Addr(), us) }
		}
		all = append(all, f)
	}
	for _, agent := range cfg.SNMP.Agents {
		run := func(ctx context.Context, src *source) { src.poll(ctx, agent, poller) }
		all = append(all, feed{name: "snmp " + agent.String(), changed: poller != s.poller, run: run})
	}
	return all
}

const filePrefix = "file "

func fileSource(name string) string { return filePrefix + name }

func (s *source) isFile() bool { return strings.HasPrefix(s.name, filePrefix) }

func notWhole(damage error) error { return fmt.Errorf("%w; give a whole dump", damage) }

// loadChanged reads those of the files that v does not serve as they now are.
func (v *view) loadChanged(files []string) (map[string]*dump, error) {
	dumps := map[string]*dump{}
	for _, name := range files {
		if dumps[name] != nil || v.find(fileSource(name)).serves(name) {
			continue
		}
		for _, src := range v.sources {
			src.table.Load().unindex() // any may be the one that this file replaces
		}
		d, err := loadDump(context.Background(), name)
		if err != nil {
			return nil, err
		}
		// At the start, a dump that is still being written is waited for. Later it must not
		// take the place of sources that work.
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

// doorAt returns the door that is open at that address, or a new one, or nil for none.
func (s *Service) doorAt(at netip.AddrPort) (*door, error) {
	switch at {
	case s.speaker.Listen:
		return s.door, nil
	case netip.AddrPort{}:
		return nil, nil
	}
	return openDoor(at, s.log)
}

func (s *Service) newSource(name string) *source {
	src := &source{name: name, version: &s.version, log: s.log}
	src.table.Store(newTable())
	return src
}

// Close ends all sessions and polls. The last ratings can still be read.
func (s *Service) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	for _, src := range s.view.Load().sources {
		src.halt()
	}
	s.door.close()
}
