package overlay

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"
)

// A recorder is a protocol that only writes down its calls.
type recorder struct {
	net   *network[string]
	calls []string
}

func (r *recorder) note(id slotID, what string) {
	r.calls = append(r.calls, fmt.Sprintf("%v: %d %s", r.net.now.Truncate(time.Second), id, what))
}

func (r *recorder) Join(id slotID)                                 { r.note(id, "joins") }
func (r *recorder) Receive(id slotID, _ netip.AddrPort, m *string) { r.note(id, "gets "+*m) }
func (r *recorder) Tick(id slotID)                                 { r.note(id, "ticks") }
func (r *recorder) Search(id slotID)                               { r.note(id, "searches") }
func (r *recorder) Flush(slotID)                                   {}

func TestOnlyTheEarliestAlarmGoesOffAndANewcomerInheritsNothing(t *testing.T) {
	net := newNetwork[string](Model(), 2, 2*time.Second, 1)
	var firstPeer netip.AddrPort
	net.callAt(2*time.Second, func() {
		firstPeer = net.addr(1)
		*net.send(0, firstPeer) = "the first packet"
		net.setAlarm(0, 8*time.Second)
		net.setAlarm(0, 4*time.Second)
		net.setAlarm(0, 6*time.Second)
		net.searchAt(0, 9*time.Second)
		net.setAlarm(1, 7*time.Second)
		net.searchAt(1, 7*time.Second)
		net.timers.push(event{at: 5 * time.Second, slot: 1, kind: joinEvent})
	})
	net.callAt(10*time.Second, func() {
		*net.send(0, firstPeer) = "a packet for the peer that left"
		*net.send(0, net.addr(1)) = "its own packet"
	})
	net.callAt(time.Minute, func() {})

	r := &recorder{net: net}
	if err := net.run(t.Context(), r, time.Minute, func(float64) {}); err != nil {
		t.Fatal(err)
	}
	want := []string{
		"0s: 0 joins", "1s: 1 joins", "2s: 1 gets the first packet", "4s: 0 ticks",
		"5s: 1 joins", "9s: 0 searches", "10s: 1 gets its own packet",
	}
	if !slices.Equal(r.calls, want) {
		t.Errorf("got %q\nwant %q", r.calls, want)
	}
}
