package mainline

import (
	"context"
	"time"

	"hither/internal/core/dht"
)

// A Task is work that goes on until it is cancelled. A nil *Task does nothing.
type Task struct {
	service  *Service
	id       dht.Task
	withdraw func(now time.Duration) // from the clusters; may be nil
}

// begin starts a task. found is called with the node locked, and must not wait.
func (s *Service) begin(found func(dht.Finding), add func(now time.Duration) dht.Task) *Task {
	t := &Task{service: s}
	s.do(func(now time.Duration) {
		t.id = add(now)
		s.tasks[t.id] = found
	})
	return t
}

// Provide is [dht.Node.Provide]. found must not wait.
func (s *Service) Provide(c dht.Content, found func(dht.Finding)) *Task {
	return s.begin(found, func(now time.Duration) dht.Task { return s.node.Provide(now, c) })
}

// Publish is [dht.Node.Publish].
func (s *Service) Publish(item dht.Item) *Task {
	return s.begin(nil, func(now time.Duration) dht.Task { return s.node.Publish(now, item) })
}

// Starved is [dht.Node.Starved].
func (t *Task) Starved() {
	if t != nil {
		t.service.do(func(now time.Duration) { t.service.node.Starved(now, t.id) })
	}
}

// Cancel ends the task. Nothing more is reported of it.
func (t *Task) Cancel() {
	if t != nil {
		t.service.do(func(now time.Duration) {
			if t.service.node.Cancel(t.id); t.withdraw != nil {
				t.withdraw(now)
			}
			delete(t.service.tasks, t.id)
		})
	}
}

// Search is [dht.Node.Search]. It returns what it has found when that or ctx ends.
func (s *Service) Search(ctx context.Context, hash dht.ID, allies []string) []dht.Finding {
	return s.collect(ctx, func(now time.Duration) dht.Task { return s.node.Search(now, hash, allies) })
}

// SearchWords is Search for [dht.Node.SearchWords].
func (s *Service) SearchWords(ctx context.Context, query string, allies []string) []dht.Finding {
	return s.collect(ctx, func(now time.Duration) dht.Task { return s.node.SearchWords(now, query, allies) })
}

func (s *Service) collect(ctx context.Context, add func(now time.Duration) dht.Task) (findings []dht.Finding) {
	ctx, done := context.WithCancel(ctx)
	defer done()
	t := s.begin(func(f dht.Finding) {
		if f.Done {
			done()
		} else {
			findings = append(findings, f)
		}
	}, add)
	<-ctx.Done()
	t.Cancel()
	return findings
}
