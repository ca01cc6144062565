package agent

import (
	"slices"
	"sync"

	"hither/internal/discovery/courier"
	"hither/internal/discovery/mainline"
	"hither/internal/transport"
)

// A lazyDHT has its UDP port from the start, but joins the DHT only when it is first needed. So
// a node that has only private torrents never joins. It is safe for concurrent use.
type lazyDHT struct {
	host     *host
	port     *transport.UDPPort
	peerPort uint16   // It is 0 for a node that runs no torrents.
	alsoAsk  []string // These are bootstrap nodes beside those of the Config.

	mu      sync.Mutex
	service *mainline.Service
	courier *courier.Courier
	closed  bool
}

// Service implements engine.DHT.
func (d *lazyDHT) Service() *mainline.Service {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.service != nil {
		return d.service
	}
	h, cfg := d.host, d.host.cfg.DHT
	if d.closed {
		// The port's descriptor may belong to another socket by now. So the caller gets a
		// stopped node, which has never had anyone to write to.
		d.service = mainline.Start(d.port, mainline.Config{Policy: cfg.Policy, Locator: h.locator, Log: h.cfg.Log})
		d.service.Close()
		return d.service
	}
	bootstrap, table := h.cfg.bootstrap(h.state)
	d.service = mainline.Start(d.port, mainline.Config{
		Policy: cfg.Policy, Clusters: cfg.Clusters, Rate: cfg.Rate, Bootstrap: slices.Concat(bootstrap, d.alsoAsk), Table: table,
		PeerPort: d.peerPort, Dialer: h.dialer, Locator: h.locator, Log: h.cfg.Log,
	})
	if cfg.Policy.Local && !cfg.Policy.ReadOnly {
		d.courier = courier.Start(d.service.Mail(), cfg.Courier, h.cfg.Log)
	}
	return d.service
}

// Courier implements engine.DHT.
func (d *lazyDHT) Courier() *courier.Courier {
	d.Service()
	return d.courier // Nothing changes it once Service has returned.
}

// joined returns nil if the DHT has not been needed yet.
func (d *lazyDHT) joined() *mainline.Service {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.service
}

func (d *lazyDHT) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return
	}
	d.closed = true
	if d.service != nil {
		d.courier.Close()
		d.service.Close()
	}
}
