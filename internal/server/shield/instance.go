package shield

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"

	"golang.org/x/sync/errgroup"

	"hither/internal/base/filelimit"
	"hither/internal/base/serve"
)

// A Deployment says where a shield meets its clients. It has either an Interface, or Listen and Upstreams.
type Deployment struct {
	// Interface names the gateway's interface that faces the clients.
	Interface string
	// Observe makes a shield on a gateway only measure the servers, and never step in.
	Observe bool

	// Listen is the address of a retracker, and Upstreams are the trackers that it answers for.
	Listen    netip.AddrPort
	Upstreams []*url.URL

	// Monitor, if it is valid, is where /metrics is served. Otherwise a retracker serves it at Listen.
	Monitor netip.AddrPort
}

// An Instance is a Shield together with its sockets, or with its hold on the gateway's interface.
type Instance struct {
	// Addr is the retracker's address, and MetricsAddr is where /metrics is served. Each is zero if there is none.
	Addr, MetricsAddr netip.AddrPort

	shield    *Shield
	upstreams []*url.URL
	metrics   net.Listener // nil without a Monitor
	gateway   *Gateway     // nil for a retracker
	port      *serve.Port  // nil on a gateway
}

// Open takes the sockets or the interface that d names. The caller must Close the instance.
func (s *Shield) Open(d Deployment) (*Instance, error) {
	in := &Instance{shield: s, upstreams: d.Upstreams}
	if err := in.open(d); err != nil {
		return nil, errors.Join(err, in.Close())
	}
	return in, nil
}

func (in *Instance) open(d Deployment) (err error) {
	if d.Monitor.IsValid() {
		in.metrics, in.MetricsAddr, err = serve.ListenTCP(d.Monitor)
		if err != nil {
			return fmt.Errorf("%w; choose another with --monitor", err)
		}
	}
	if d.Interface != "" {
		in.gateway, err = in.shield.Attach(d.Interface, d.Observe)
		return err
	}
	in.port, err = serve.Listen(d.Listen, socketBuffer)
	if err != nil {
		return fmt.Errorf("%w; choose another with --listen", err)
	}
	in.Addr, in.MetricsAddr = in.port.Addr, cmp.Or(in.MetricsAddr, in.port.Addr)
	return nil
}

// Serve runs the shield and its locator, until ctx ends or a socket fails.
func (in *Instance) Serve(ctx context.Context) error {
	s := in.shield
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { s.cfg.Locator.Run(ctx); return nil })
	if in.metrics != nil {
		group.Go(func() error { return serve.HTTP(ctx, in.metrics, s.Metrics(), nil, filelimit.Get().API(), s.cfg.Log) })
	}
	if in.gateway != nil {
		group.Go(func() error { return s.Watch(ctx, in.gateway) })
	} else {
		group.Go(func() error { return s.Retrack(ctx, in.port, in.upstreams, in.metrics == nil) })
	}
	return group.Wait()
}

// Close closes the sockets, and lets all traffic go to the servers again. It must not be called while Serve runs.
func (in *Instance) Close() error {
	if in.metrics != nil {
		in.metrics.Close()
	}
	if in.port != nil {
		in.port.Close()
	}
	if in.gateway != nil {
		return in.gateway.Close()
	}
	return nil
}
