// Package portmap asks the router to forward a port, by NAT-PMP or UPnP. It speaks
// only to the default gateway.
package portmap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"syscall"
	"time"

	"hither/internal/base/nap"
)

const (
	// lease is how long a mapping outlives a host that crashed or left.
	lease = time.Hour
	// maxPause bounds how long a router that restarted, or a new network, goes unnoticed.
	maxPause = 10 * time.Minute
	// minPause keeps a router that grants tiny leases from drawing a flood.
	minPause = 5 * time.Second
	// firstRetry is short because a daemon often starts before its network.
	firstRetry = 15 * time.Second
	// farewellTimeout is how long a person who pressed Ctrl-C waits for the router.
	farewellTimeout = time.Second
)

// errAbsent says that nothing there speaks the protocol, which is no news to anyone.
var errAbsent = errors.New("no router offers it")

// Config describes a port to map, for TCP and UDP.
type Config struct {
	Listen netip.AddrPort
	// Control is that of a net.Dialer, and may be nil. Device, if not empty, is the
	// network interface whose router is meant.
	Control func(network, address string, c syscall.RawConn) error
	Device  string
	Log     *slog.Logger
	Told    func(Outcome) // after each attempt; may be nil
}

// An Outcome is what came of the latest attempt to map the port. It is zero if no router
// offers to.
type Outcome struct {
	By      string     // the protocol, if the TCP port is forwarded
	Outside netip.Addr // the router's address, if it tells
	Refusal error
}

// A transport is spelled as UPnP does.
type transport string

const (
	tcp transport = "TCP"
	udp transport = "UDP"
)

// A router forwards an outside port to the same port of this host.
type router interface {
	// add makes or renews a mapping, and returns how long it will last.
	add(ctx context.Context, t transport, port uint16) (time.Duration, error)
	remove(ctx context.Context, t transport, port uint16) error
}

// A protocol finds the router at a gateway, and its outside address if it has one.
type protocol struct {
	name string
	find func(context.Context, gateway) (router, netip.Addr, error)
}

// Run keeps the port mapped until ctx ends, and then gives it back.
func Run(ctx context.Context, cfg Config) {
	k := keeper{
		port: cfg.Listen.Port(), log: cfg.Log, told: cfg.Told,
		gateway: func() (gateway, error) { return findGateway(cfg) },
		protocols: []protocol{ // the first takes one packet to rule out
			{"NAT-PMP", func(ctx context.Context, g gateway) (router, netip.Addr, error) { return findPMP(ctx, g, cfg.Control) }},
			{"UPnP", func(ctx context.Context, g gateway) (router, netip.Addr, error) { return findUPnP(ctx, g, cfg.Control) }},
		},
	}
	k.run(ctx)
}

// A keeper holds the mappings of one port.
type keeper struct {
	port      uint16
	log       *slog.Logger
	gateway   func() (gateway, error)
	protocols []protocol
	told      func(Outcome)
	granted   Outcome // by router

	at     gateway
	router router      // nil unless it holds a mapping
	held   []transport // by router
	warned bool        // since all was last well
}

func (k *keeper) run(ctx context.Context) {
	// Changes outlive ctx by a moment. To cancel one would leave us unsure what we hold.
	changes, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	context.AfterFunc(ctx, func() { time.AfterFunc(farewellTimeout, cancel) })

	for retry := firstRetry; ctx.Err() == nil; {
		lasts, err := k.maintain(ctx, changes)
		k.tell(err)
		pause := min(max(lasts/2, minPause), maxPause)
		if err == nil {
			retry, k.warned = firstRetry, false
		} else if ctx.Err() == nil {
			k.report(err)
			pause, retry = min(pause, retry), min(2*retry, maxPause)
		}
		nap.For(ctx, pause)
	}
	for _, t := range k.held {
		if err := k.router.remove(changes, t, k.port); err != nil {
			k.log.Debug("cannot give the mapped port back", "cause", err)
		}
	}
}

// tell passes on how an attempt ended.
func (k *keeper) tell(err error) {
	switch {
	case k.told == nil:
	case k.router != nil:
		k.told(k.granted)
	case errors.Is(err, errAbsent):
		k.told(Outcome{})
	default:
		k.told(Outcome{Refusal: err})
	}
}

func (k *keeper) report(err error) {
	if errors.Is(err, errAbsent) || k.warned {
		k.log.Debug("the port is not mapped", "cause", err)
		return
	}
	k.warned = true
	k.log.Warn("the router does not forward our port, so peers outside cannot call; choose another with --listen, or forward it by hand and pass --no-port-mapping", "cause", err)
}

// maintain renews the mappings, or else makes them. It returns how long those that we
// hold will last, and an error unless we hold both.
func (k *keeper) maintain(ctx, changes context.Context) (lasts time.Duration, err error) {
	at, err := k.gateway()
	if err != nil || at != k.at { // the old router is out of reach
		k.at, k.router, k.held = at, nil, nil
	}
	if err != nil {
		return lease, fmt.Errorf("%w: %w", errAbsent, err)
	}
	if k.router != nil {
		if lasts, err = k.claim(changes, k.router); k.router != nil {
			return lasts, err
		}
	}
	failure := errAbsent
	for _, p := range k.protocols {
		r, outside, err := p.find(ctx, at)
		if err == nil {
			lasts, err = k.claim(changes, r)
		}
		if k.router != nil {
			k.granted = Outcome{By: p.name, Outside: outside}
			k.log.Info("the router forwards our port", "by", p.name, "outside", netip.AddrPortFrom(outside, k.port), "for", k.held)
			return lasts, err
		}
		if !errors.Is(err, errAbsent) {
			failure = fmt.Errorf("%s at %s: %w", p.name, at.addr, err)
		}
	}
	return lease, failure
}

// claim asks r for both mappings, and makes it our router if it grants that of
// TCP. The other serves only the DHT.
func (k *keeper) claim(ctx context.Context, r router) (lasts time.Duration, err error) {
	k.router, k.held, lasts = nil, nil, lease
	for _, t := range []transport{tcp, udp} {
		granted, err := r.add(ctx, t, k.port)
		if err != nil {
			return lasts, fmt.Errorf("%s port %d: %w", t, k.port, err)
		}
		k.router, k.held, lasts = r, append(k.held, t), min(lasts, granted)
	}
	return lasts, nil
}
