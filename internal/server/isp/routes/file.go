package routes

import (
	"fmt"
	"strings"

	"hither/internal/base/watch"
)

// putInService makes a dump the source's table, unless the table in service has better coverage.
func (s *source) putInService(d dump) {
	if d.coverage < s.coverage() {
		s.markFailed(d.damage)
		return
	}
	if d.coverage == Complete {
		s.replace(d.table, d.info.ModTime())
	} else {
		s.log.Warn("a dump is not a whole table", "prefixes", d.table.size(), "cause", d.damage)
		freeTables(s.swap(d.table, d.coverage))
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.file, s.progress = d.version, d.progress
	s.up, s.err = d.coverage == Complete, d.damage
	if d.coverage != NoTable {
		s.fresh = d.info.ModTime()
	}
}

// isCurrent reports whether the file need not be read again, because its present version is in service or because
// it is a pipe. s may be nil.
func (s *source) isCurrent(name string) bool {
	if s == nil {
		return false
	}
	now := watch.Of(name)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.up && now.Equal(s.file) || s.file.IsStream()
}

const filePrefix = "file "

func fileSource(name string) string { return filePrefix + name }

func (s *source) isFile() bool { return strings.HasPrefix(s.name, filePrefix) }

func notWhole(damage error) error { return fmt.Errorf("%w; give a whole dump", damage) }
