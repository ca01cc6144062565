// Package portmap asks the router to forward a port, by NAT-PMP or UPnP. It speaks
// only to the default gateway.
package portmap

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"time"

	"hither/internal/base/sleep"
	"hither/internal/transport"
)

const (
	// lease is how long a mapping outlives a host that crashed or left.
	lease = time.Hour
	// maxPause bounds how long a router that restarted, or a new network, goes unnoticed.
	maxPause = 10 * time.Minute
	// minPause keeps us from flooding a router that grants very short leases.
	minPause = 5 * time.Second
	// firstRetry is short because a daemon often starts before its network.
	firstRetry = 15 * time.Second
	// shutdownTimeout is how long a user who pressed Ctrl-C waits for the router to remove the
	// mappings.
	shutdownTimeout = time.Second
)

// errNoRouter says that no router speaks the protocol. That is common, so it gives no warning.
var errNoRouter = errors.New("no router offers it")

// Config describes a port to map, for TCP and UDP.
type Config struct {
	Listen netip.AddrPort
	// Dialer opens the sockets. If it keeps to one network interface, the router of that one is meant.
	Dialer transport.Dialer
	Log    *slog.Logger
	// OnOutcome is called after each attempt to map the port. It may be nil.
	OnOutcome func(Outcome)
}

// An Outcome is the result of the latest attempt to map the port. It is zero if no router
// offers port mapping.
type Outcome struct {
	// By names the protocol, if the TCP port is forwarded.
	By string
	// Outside is the router's public address, if the router reports one.
	Outside netip.Addr
	Refusal error
}

// An ipProtocol is TCP or UDP, spelled as in UPnP.
type ipProtocol string

const (
	tcp ipProtocol = "TCP"
	udp ipProtocol = "UDP"
)

// A router forwards an outside port to the same port of this host.
type router interface {
	// add makes or renews a mapping, and returns how long it will last.
	add(ctx context.Context, t ipProtocol, port uint16) (time.Duration, error)
	remove(ctx context.Context, t ipProtocol, port uint16) error
}

// A protocol is NAT-PMP or UPnP. Its find returns the router at a gateway, and the router's
// outside address if it has one.
type protocol struct {
	name string
	find func(context.Context, gateway) (router, netip.Addr, error)
}

// Run keeps the port mapped until ctx ends, and then removes the mappings.
func Run(ctx context.Context, cfg Config) {
	m := mapper{
		port: cfg.Listen.Port(), log: cfg.Log, told: cfg.OnOutcome,
		gateway: func() (gateway, error) { return findGateway(cfg) },
		// NAT-PMP is tried first, because one packet is enough to rule it out.
		protocols: []protocol{
			{"NAT-PMP", func(ctx context.Context, g gateway) (router, netip.Addr, error) {
				return findPMP(ctx, g, cfg.Dialer.WithoutBlockList())
			}},
			{"UPnP", func(ctx context.Context, g gateway) (router, netip.Addr, error) {
				return findUPnP(ctx, g, cfg.Dialer.WithoutBlockList())
			}},
		},
	}
	m.run(ctx)
}

// A mapper makes and renews the mappings of one port.
type mapper struct {
	port      uint16
	log       *slog.Logger
	gateway   func() (gateway, error)
	protocols []protocol
	told      func(Outcome)

	at      gateway
	router  router       // It is nil unless a router holds our TCP mapping.
	held    []ipProtocol // The router holds mappings for these.
	granted Outcome      // It describes the router, if there is one.
	warned  bool         // A warning has been logged since the last success.
}

func (m *mapper) run(ctx context.Context) {
	// Requests that change a mapping outlive ctx for a moment. If one were cancelled, we would
	// not know which mappings to remove.
	changes, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	context.AfterFunc(ctx, func() { time.AfterFunc(shutdownTimeout, cancel) })

	for retry := firstRetry; ctx.Err() == nil; {
		lasts, err := m.maintain(ctx, changes)
		m.publishOutcome(err)
		pause := min(max(lasts/2, minPause), maxPause)
		if err == nil {
			retry, m.warned = firstRetry, false
		} else if ctx.Err() == nil {
			m.logFailure(err)
			pause, retry = min(pause, retry), min(2*retry, maxPause)
		}
		sleep.For(ctx, pause)
	}
	for _, t := range m.held {
		if err := m.router.remove(changes, t, m.port); err != nil {
			m.log.Debug("cannot give the mapped port back", "cause", err)
		}
	}
}

// publishOutcome tells the caller of Run how an attempt ended.
func (m *mapper) publishOutcome(err error) {
	switch {
	case m.told == nil:
	case m.router != nil:
		m.told(m.granted)
	case errors.Is(err, errNoRouter):
		m.told(Outcome{})
	default:
		m.told(Outcome{Refusal: err})
	}
}

// logFailure warns of the first failure after a success, and logs the others only for
// debugging.
func (m *mapper) logFailure(err error) {
	if errors.Is(err, errNoRouter) || m.warned {
		m.log.Debug("the port is not mapped", "cause", err)
		return
	}
	m.warned = true
	m.log.Warn("the router does not forward our port, so peers outside cannot call; choose another with --listen, or forward it by hand and pass --no-port-mapping", "cause", err)
}

// maintain renews the mappings, or else makes them. It returns how long those that we hold
// will last, and an error unless we hold both. The context ctx bounds the search for
// routers, and the context changes bounds the requests that change mappings.
func (m *mapper) maintain(ctx, changes context.Context) (lasts time.Duration, err error) {
	at, err := m.gateway()
	// After a change of gateway, the old router is out of reach.
	if err != nil || at != m.at {
		m.at, m.router, m.held = at, nil, nil
	}
	if err != nil {
		return lease, fmt.Errorf("%w: %w", errNoRouter, err)
	}
	if m.router != nil {
		lasts, err = m.addMappings(changes, m.router)
		if m.router != nil {
			return lasts, err
		}
	}
	failure := errNoRouter
	for _, p := range m.protocols {
		r, outside, err := p.find(ctx, at)
		if err == nil {
			lasts, err = m.addMappings(changes, r)
		}
		if m.router != nil {
			m.granted = Outcome{By: p.name, Outside: outside}
			m.log.Info("the router forwards our port", "by", p.name, "outside", netip.AddrPortFrom(outside, m.port), "for", m.held)
			return lasts, err
		}
		if !errors.Is(err, errNoRouter) {
			failure = fmt.Errorf("%s at %s: %w", p.name, at.addr, err)
		}
	}
	return lease, failure
}

// addMappings asks r for both mappings, and makes r our router if it grants the one for TCP.
// The one for UDP matters less, since only the DHT uses it.
func (m *mapper) addMappings(ctx context.Context, r router) (lasts time.Duration, err error) {
	m.router, m.held, lasts = nil, nil, lease
	for _, t := range []ipProtocol{tcp, udp} {
		granted, err := r.add(ctx, t, m.port)
		if err != nil {
			return lasts, fmt.Errorf("%s port %d: %w", t, m.port, err)
		}
		m.router, m.held, lasts = r, append(m.held, t), min(lasts, granted)
	}
	return lasts, nil
}
