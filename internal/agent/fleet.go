package agent

import (
	"hither/internal/agent/pulls"
	"hither/internal/content"
	"hither/internal/fleet"
	"hither/internal/origin"
	"hither/internal/transport"
)

func (c *Client) joinFleet(peers transport.Transport) (err error) {
	h := c.host
	if h.cfg.Fleet.KeyFile != "" {
		c.fleet, err = fleet.Start(fleet.Config{
			KeyFile: h.cfg.Fleet.KeyFile, Join: h.cfg.Fleet.Join, Transport: peers, UDP: c.udp, Dialer: h.dialer, Locator: h.locator, Log: h.cfg.Log,
		})
	}
	return err
}

// Fleet returns the client's fleet, or nil if it is in none.
func (c *Client) Fleet() *fleet.Fleet { return c.fleet }

// Lookups returns how the client shares questions to origins with its fleet.
func (c *Client) Lookups() origin.Lookups {
	if c.fleet == nil {
		return origin.Alone{}
	}
	return c.fleet
}

// OpenPulls lets the client read blobs through its fleet, and keep up to limit bytes of them in
// the folder dir. It may be called once. The caller must close the service before the client.
func (c *Client) OpenPulls(dir string, limit int64) (*pulls.Service, error) {
	s, err := pulls.Open(pulls.Config{Dir: dir, Limit: limit, Node: c.node, Fleet: c.fleet, Log: c.host.cfg.Log})
	if err == nil {
		c.pulls.Store(s)
	}
	return s, err
}

// PullStatus returns the status of the service that OpenPulls has opened. It is empty if there is none.
func (c *Client) PullStatus() pulls.Status {
	if s := c.pulls.Load(); s != nil {
		return s.Status()
	}
	return pulls.Status{}
}

func (c *Client) wake(id content.ID) {
	if s := c.pulls.Load(); s != nil {
		s.Wake(id)
	}
}
