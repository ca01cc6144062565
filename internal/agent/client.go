// Package agent turns what a user asks for into running torrents. The commands, the
// daemon and the public package are all built on it.
package agent

import (
	"hither/internal/discovery/mainline"
	"hither/internal/engine"
	"hither/internal/store"
)

// DefaultPort is BitTorrent's customary one.
const DefaultPort = 6881

// A Client is a node and its state folder. Like a Download it has no exported field,
// since the public package defines a type as it.
type Client struct {
	node  *engine.Node
	state store.State
}

// Open starts a client. It fails if the port is taken, and takes no other in its place:
// a firewall that is open for this one would keep mates from reaching the client.
func Open(cfg engine.Config, state store.State) (*Client, error) {
	n, err := engine.Listen(cfg)
	if err != nil {
		return nil, err
	}
	return &Client{n, state}, nil
}

// WayIn returns the nodes by which to enter the DHT, and the file for its contacts. Each
// kind of run has its own, or a saved contact would lead it into the others' DHT.
func WayIn(named []string, online bool, state store.State) (bootstrap []string, table string) {
	switch {
	case !online:
		return named, state.TablePath("offline")
	case len(named) > 0:
		return named, state.TablePath("named")
	}
	return mainline.Routers(), state.TablePath("public")
}

// Node returns the client's node. To close that is to close the client.
func (c *Client) Node() *engine.Node { return c.node }

// Site returns this host's place.
func (c *Client) Site() string { return c.node.Config().Locator.Self().String() }
