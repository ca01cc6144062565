package agent

import (
	"context"
	"net/netip"
	"sync"

	"hither/internal/core/ally"
	"hither/internal/core/cluster"
	"hither/internal/locate"
	"hither/internal/store/statedir"
	"hither/internal/transport"
	"hither/internal/transport/blocklist"
	"hither/internal/transport/device"
)

// An InterfaceError says why Config.Interface cannot be used.
type InterfaceError struct{ error }

func (e InterfaceError) Unwrap() error { return e.error }

// A ListenError says why Config.Listen cannot be used.
type ListenError struct{ error }

func (e ListenError) Unwrap() error { return e.error }

// A host is what every kind of node has: its way to the network, and its knowledge of places.
type host struct {
	cfg     Config // It is resolved.
	state   statedir.Dir
	dialer  transport.Dialer
	locator *locate.Locator

	// ctx bounds the tasks that keep these current.
	ctx    context.Context
	cancel context.CancelFunc
	tasks  sync.WaitGroup
}

// openHost reads the files that cfg names. It opens no socket. The caller must close it.
func openHost(cfg Config) (_ *host, err error) {
	cfg = cfg.resolved()
	h := &host{cfg: cfg, state: statedir.New(cfg.State), dialer: transport.Dialer{Local: cfg.Listen.Addr(), Device: cfg.Interface}}
	if cfg.Interface != "" {
		if h.dialer.Control, err = device.Bind(cfg.Interface, cfg.Listen.Addr()); err != nil {
			return nil, InterfaceError{err}
		}
	}
	var blocked *blocklist.List
	if len(cfg.BlockLists) > 0 {
		if blocked, err = blocklist.Load(cfg.BlockLists, cfg.Log); err != nil {
			return nil, err
		}
		h.dialer.Blocked = blocked.Blocks
	}
	where, err := cfg.locatorConfig(h.dialer)
	if err != nil {
		return nil, err
	}
	if h.locator, err = locate.New(where); err != nil {
		return nil, err
	}
	h.ctx, h.cancel = context.WithCancel(context.Background())
	if blocked != nil {
		h.tasks.Go(func() { blocked.Watch(h.ctx) })
	}
	return h, nil
}

// followPlaces keeps the locator current until the host is closed.
func (h *host) followPlaces() { h.tasks.Go(func() { h.locator.Run(h.ctx) }) }

func (h *host) openUDP(at netip.AddrPort) (*transport.UDPPort, error) {
	clusters := h.cfg.DHT.Clusters
	return transport.OpenUDPPort(h.dialer, transport.UDPConfig{Listen: at, CountHops: clusters != nil && clusters.Metric == cluster.Hops, Log: h.cfg.Log})
}

// allies returns the networks whose DHTs a search asks after our own.
func (h *host) allies() []string {
	return h.locator.Allies().Networks(h.locator.Self().Network, ally.Content{})
}

func (h *host) close() {
	h.cancel()
	h.tasks.Wait()
}
