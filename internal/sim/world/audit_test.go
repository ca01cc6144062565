package world

import (
	"strings"
	"testing"

	"hither/internal/core/swarm/protocol"
)

func TestTheAuditFailsTheRunOnlyForABrokenInvariant(t *testing.T) {
	for _, c := range []struct {
		name string
		act  func(seed, empty *Host)
		want string // It is empty if the run goes on.
	}{
		{"offers what it has", func(seed, _ *Host) { seed.audit.checkOffered(3) }, ""},
		{"offers what it lacks", func(_, empty *Host) { empty.audit.checkOffered(3) }, "host 1 offered piece 3"},
		{"fetches what it lacks", func(_, empty *Host) { empty.audit.checkFetched(3) }, ""},
		{"fetches what it has", func(seed, _ *Host) { seed.audit.checkFetched(3) }, "host 0 fetched piece 3"},
		{"drops an honest peer", func(seed, empty *Host) { empty.audit.checkDropped(seed, protocol.BadMessage) }, "host 1 dropped host 0"},
		{"drops a corrupt peer", func(seed, empty *Host) {
			empty.audit.noteCorruptSender(seed)
			empty.audit.checkDropped(seed, protocol.BadData)
		}, ""},
		{"bans two peers for one's two bad blocks", func(seed, empty *Host) {
			empty.audit.noteCorruptSender(seed)
			empty.audit.noteCorruptSender(seed)
			empty.Banned = 2
			empty.audit.checkBans()
		}, "convicted 2 peers, though only 1"},
		{"is at its limit", func(seed, _ *Host) { seed.audit.checkConnections(seed.Policy.MaxPeers) }, ""},
		{"is over its limit", func(seed, _ *Host) { seed.audit.checkConnections(seed.Policy.MaxPeers + 1) }, "over its limit"},
	} {
		w := newTestWorld(false)
		c.act(join(w, far, 50), join(w, home, 50))
		err := w.Run(t.Context(), func() bool { return true })
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("a host that %s: got %v, want %q", c.name, err, c.want)
		}
	}
}
