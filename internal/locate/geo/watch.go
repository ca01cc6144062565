package geo

import (
	"context"
	"errors"
	"sync"
	"time"

	"hither/internal/base/watch"
)

// Watch reloads files that change, and then calls changed, until ctx ends. A file
// that does not load leaves its last good data in service, with one warning.
func (s *Set) Watch(ctx context.Context, changed func()) {
	if s == nil {
		return
	}
	var watching sync.WaitGroup
	s.mu.Lock()
	for i, src := range s.sources {
		path, opened := src.db.name, src.opened // Capturing src would keep its data in memory after a reload.
		watching.Go(func() {
			watch.File(ctx, path, opened, func(version watch.Version) {
				if s.reload(i, version) {
					changed()
				}
			})
		})
	}
	s.mu.Unlock()
	watching.Wait()
}

// Fault returns why some file is not in service as it now is, or nil.
func (s *Set) Fault() (err error) {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, src := range s.sources {
		err = errors.Join(err, src.fault)
	}
	return err
}

// reload reads this version of source i, and reports whether its data went into service.
func (s *Set) reload(i int, version watch.Version) bool {
	s.mu.Lock()
	src := s.sources[i]
	s.mu.Unlock()
	path := src.db.name
	db, err := readFile(path)
	if !watch.Of(path).Equal(version) {
		return false // The file is still being written.
	}
	if err == nil && db.CutOff {
		err = errors.New(path + " is cut off; fetch it again")
	}
	if err != nil {
		s.log.Warn("cannot reload an address database, so its last good data stays in service",
			"age", time.Since(src.loaded).Round(time.Second), "cause", err)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sources[i].fault = err
		return false
	}
	s.warn(db)
	s.log.Info("reloaded an address database", "file", path, "entries", db.Entries)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sources[i].db, s.sources[i].loaded, s.sources[i].fault = db, time.Now(), nil
	s.rank()
	return true
}
