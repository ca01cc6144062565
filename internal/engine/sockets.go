package engine

import (
	"context"
	"errors"
	"fmt"

	"hither/internal/base/descriptors"
	"hither/internal/base/filelimit"
)

// sockets holds a token for each socket to a peer, in any torrent. Without that bound a
// crowd of callers could leave no descriptor for the files, and so end the torrent.
type sockets chan struct{}

// take waits for a token. Whoever closes the socket gives it back.
func (s sockets) take(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.Canceled) {
			return ErrStopped
		}
		return errors.New("too many open files; " + filelimit.Get().Advice())
	}
}

func (s sockets) give() { <-s }

// fit sizes the node to a limit.
func (n *Node) fit(limit descriptors.Limit) {
	n.sockets = make(sockets, limit.Sockets())
	n.lobby = newLobby(limit.Handshakes())
	n.policy = n.cfg.Policy
	if room := limit.Peers(); room < n.policy.MaxPeers {
		n.policy.MaxPeers = room
		n.cfg.Log.Warn(fmt.Sprintf("there are descriptors for only %d peers; %s", room, limit.Advice()))
	}
}
