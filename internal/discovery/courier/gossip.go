package courier

import (
	"context"
	"time"

	"hither/internal/wire/cachemsg"
)

const (
	// fanOut is how many mates receive each round of gossip.
	fanOut = 3
	// The pause between rounds doubles from minGossipPause to maxGossipPause, so that a new
	// hint spreads quickly and an old one costs little.
	minGossipPause, maxGossipPause = time.Second, 15 * time.Second
)

// A gossiper sends hints to random mates for as long as there are any.
type gossiper struct {
	transport Transport
	client    *client
	demand    *demand
}

func (g gossiper) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-g.demand.gossipDue:
		}
		for pause := minGossipPause; sleepWithJitter(ctx, pause) && g.sendRound(ctx); {
			pause = min(2*pause, maxGossipPause)
		}
	}
}

// sendRound sends one round of gossip. It returns false if there was nothing to send.
func (g gossiper) sendRound(ctx context.Context) bool {
	hints := g.demand.nextGossip()
	if len(hints) == 0 {
		return false
	}
	for _, mate := range randomMates(g.transport, fanOut) {
		if theirs, err := g.client.cardOf(ctx, mate); err == nil {
			g.client.send(mate, cachemsg.Letter{Kind: cachemsg.Gossip, Cookie: theirs.cookie, Hints: hints})
		}
	}
	return true
}
