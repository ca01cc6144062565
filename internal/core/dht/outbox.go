package dht

import (
	"net/netip"
	"slices"

	"hither/internal/core/index"
)

// An Outbox holds what a node has to send and to report. After each call to the node, the
// caller deals with both and then calls Reset.
type Outbox struct {
	Packets  []Packet
	Findings []Finding

	// This scratch memory is kept here so that the thousands of nodes of a simulation share it.
	ranked []rankedEntry
	answer index.Answer
}

// A Packet is a message to send.
type Packet struct {
	To netip.AddrPort
	// Task is the task that a query serves, or zero.
	Task Task
	Message
}

// A Scope is how far from our own network a search has gone.
type Scope uint8

// The scopes are searched in this order.
const (
	Local  Scope = iota // This is our network's DHT.
	Allied              // These are the DHTs of allied networks.
	Global              // This is the Mainline DHT or, for names, that of all Hither nodes.
)

func (s Scope) String() string { return [...]string{"local", "allied", "global"}[s] }

// A Finding is a result of a task. The caller may keep its slices.
type Finding struct {
	Task         Task
	Scope        Scope
	Providers    []Provider    // This search has not reported them before. The nearest comes first.
	Items        []Item        // They are new, or have more publishers than were reported.
	Notification *Notification // It is set only for the task that receives notifications.
	// Done says that a task that runs once has ended. For a repeating task, it says that a run
	// has stored the task's offer, and Holders says with how many nodes.
	Done    bool
	Holders int
}

// Reset empties o. The memory of its packets is used again.
func (o *Outbox) Reset() { o.Packets, o.Findings = o.Packets[:0], o.Findings[:0] }

// add appends an empty packet. The pointer is valid until the next packet is added.
func (o *Outbox) add(to netip.AddrPort) *Packet {
	o.Packets = slices.Grow(o.Packets, 1)[:len(o.Packets)+1]
	p := &o.Packets[len(o.Packets)-1]
	p.To, p.Task = to, 0
	p.Reset()
	return p
}

func (o *Outbox) report(f Finding) { o.Findings = append(o.Findings, f) }

// closest is table.closest in scratch memory. The result is valid until the next call.
func (o *Outbox) closest(t *table, target *ID, n int, which selection) []rankedEntry {
	o.ranked = t.closest(o.ranked[:0], target, n, which)
	return o.ranked
}
