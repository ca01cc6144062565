package dht

import (
	"container/heap"
	"time"
)

// A publication is the part of a repeating task that concerns one target in one DHT. Each run
// looks the target up, reports what it finds, and stores what the task offers, if anything.
type publication struct {
	schedule
	task    *task
	overlay *overlay
	target  ID
	// position is where it is in its overlay's queue, counted from 1. It is 0 if it is not queued.
	position int
}

func (p *publication) isQueued() bool { return p.position != 0 }

// enqueue puts p in its overlay's queue, or moves it to where its due time now belongs.
func (p *publication) enqueue() {
	p.dequeue()
	heap.Push(&p.overlay.publications, p)
}

func (p *publication) dequeue() {
	if p.isQueued() {
		heap.Remove(&p.overlay.publications, p.position-1)
	}
}

// A publicationQueue is a heap of the publications that wait for their next run, the soonest first.
type publicationQueue []*publication

// advanceIfGrown brings the publications forward if the small DHT o has grown since they ran.
func (q *publicationQueue) advanceIfGrown(now time.Duration, o *overlay) {
	for _, p := range *q {
		p.advanceIfGrown(now, o)
	}
	heap.Init(q)
}

func (q *publicationQueue) Len() int { return len(*q) }

func (q *publicationQueue) Less(i, j int) bool {
	a, b := (*q)[i], (*q)[j]
	return a.due < b.due || a.due == b.due && a.task.id < b.task.id
}

func (q *publicationQueue) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].position, s[j].position = i+1, j+1
}

func (q *publicationQueue) Push(x any) {
	*q = append(*q, x.(*publication))
	x.(*publication).position = len(*q)
}

func (q *publicationQueue) Pop() any {
	s, last := *q, len(*q)-1
	p := s[last]
	*q, s[last], p.position = s[:last], nil, 0
	return p
}
