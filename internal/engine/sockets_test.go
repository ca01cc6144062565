package engine

import (
	"log/slog"
	"testing"

	"hither/internal/base/descriptors"
	"hither/internal/core/swarm"
)

func TestPeersAndHandshakesFitTheLimit(t *testing.T) {
	for limit, want := range map[descriptors.Limit][2]int{8: {3, 1}, 64: {15, 5}, 1024: {160, 125}, 65536: {160, 256}} {
		n := &Node{cfg: Config{Policy: swarm.Defaults(), Log: slog.New(slog.DiscardHandler)}}
		n.fit(limit)
		if got := [2]int{n.policy.MaxPeers, n.lobby.seats}; got != want {
			t.Errorf("a limit of %d gives %v peers and handshakes, want %v", limit, got, want)
		}
	}
}
