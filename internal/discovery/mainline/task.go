package mainline

import (
	"context"
	"time"

	"hither/internal/core/cluster"
	"hither/internal/core/dht"
)

// A Task is work that goes on until it is cancelled. A nil *Task does nothing.
type Task struct {
	driver   *driver
	id       dht.Task
	withdraw func(now time.Duration) // If it is set, it takes a published item out of the clusters.
}

// AskForMore has the task search again as soon as the node allows that.
func (t *Task) AskForMore() {
	if t != nil {
		t.driver.do(func(now time.Duration) { t.driver.node.SearchAgain(now, t.id) })
	}
}

// Cancel ends the task. Nothing more is reported of it.
func (t *Task) Cancel() {
	if t == nil {
		return
	}
	t.driver.do(func(now time.Duration) {
		t.driver.node.Cancel(t.id)
		delete(t.driver.tasks, t.id)
		if t.withdraw != nil {
			t.withdraw(now)
		}
	})
}

// start runs the task that add gives the node. The function found is called with the lock held, and must not wait.
func (d *driver) start(found func(dht.Finding), add func(now time.Duration) dht.Task) *Task {
	t := &Task{driver: d}
	d.do(func(now time.Duration) {
		t.id = add(now)
		d.tasks[t.id] = found
	})
	return t
}

// collect runs a task until it or ctx ends, and returns what it has found.
func (d *driver) collect(ctx context.Context, add func(now time.Duration) dht.Task) (findings []dht.Finding) {
	ctx, done := context.WithCancel(ctx)
	defer done()
	t := d.start(func(f dht.Finding) {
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

func (d *driver) provide(c dht.Content, found func(dht.Finding)) *Task {
	return d.start(found, func(now time.Duration) dht.Task { return d.node.Provide(now, c) })
}

// Provide runs [dht.Node.Provide]. The function found must not wait.
func (s *Service) Provide(c dht.Content, found func(dht.Finding)) *Task {
	return s.driver.provide(c, found)
}

// Publish lists a valid item in the DHT under the words of its name, and in the clusters.
func (s *Service) Publish(item cluster.Item) *Task {
	d := s.driver
	t := d.start(nil, func(now time.Duration) dht.Task {
		return d.node.Publish(now, dht.Item{Hash: item.Hash, Name: item.Name, Size: item.Size})
	})
	if c := d.clusters; c != nil {
		d.do(func(now time.Duration) { c.node.Publish(now, item, d.cfg.PeerPort) })
		t.withdraw = func(now time.Duration) { c.node.Withdraw(now, item.Hash) }
	}
	return t
}

// Search runs [dht.Node.Search], and returns what has been found when that or ctx ends.
func (s *Service) Search(ctx context.Context, hash dht.ID, allies []string) []dht.Finding {
	return s.driver.collect(ctx, func(now time.Duration) dht.Task { return s.driver.node.Search(now, hash, allies) })
}

// SearchWords is like Search, for [dht.Node.SearchWords].
func (s *Service) SearchWords(ctx context.Context, query string, allies []string) []dht.Finding {
	return s.driver.collect(ctx, func(now time.Duration) dht.Task { return s.driver.node.SearchWords(now, query, allies) })
}
