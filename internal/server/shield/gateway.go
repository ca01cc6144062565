package shield

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"hither/internal/server/shield/capture"
	"hither/internal/server/shield/divert"
)

// A Gateway holds the capture and the diversion on the interface that faces the clients.
type Gateway struct {
	live     *capture.Live
	diverter *divert.Diverter // nil if we only observe
}

// Attach starts a capture on the named interface. Unless observe is set, it also prepares to divert traffic. The
// caller must Close the gateway.
func (s *Shield) Attach(name string, observe bool) (*Gateway, error) {
	link, err := net.InterfaceByName(name)
	if err != nil {
		return nil, fmt.Errorf("there is no interface %.40q; name the one that faces the clients", name)
	}
	g := &Gateway{}
	g.live, err = capture.OpenLive(link, s.monitor.filter())
	if err != nil && !errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("cannot capture on %s: %w", name, err)
	}
	var missing []string
	if err != nil {
		missing = append(missing, "CAP_NET_RAW to capture")
	}
	grant := "cap_net_raw"
	if !observe {
		grant += ",cap_net_admin"
		g.diverter, err = divert.Open(link)
		if errors.Is(err, os.ErrPermission) {
			missing = append(missing, "CAP_NET_ADMIN to redirect")
		} else if err != nil {
			return nil, errors.Join(fmt.Errorf("cannot redirect on %s: %w", name, err), g.Close())
		}
		if g.diverter != nil && !divert.MayBindLowPorts() {
			s.cfg.Log.Warn("without CAP_NET_BIND_SERVICE, servers on ports such as 80 are only watched")
		}
		grant += ",cap_net_bind_service"
	}
	if missing != nil {
		self, _ := os.Executable()
		err = fmt.Errorf("the shield lacks %s; run it as root, or first run: sudo setcap %s+ep %s", strings.Join(missing, " and "), grant, self)
		return nil, errors.Join(err, g.Close())
	}
	s.monitor.servers.mayStepIn = !observe
	return g, nil
}

// Close ends the capture, and lets all traffic go to the servers again.
func (g *Gateway) Close() error {
	if g.live != nil {
		g.live.Close()
	}
	if g.diverter != nil {
		return g.diverter.Close()
	}
	return nil
}

// Watch measures the servers in the gateway's traffic, and answers in place of those that are
// overloaded, until ctx ends.
func (s *Shield) Watch(ctx context.Context, g *Gateway) error {
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, g.live.Close)
	group.Go(func() error {
		for {
			p, err := g.live.Next()
			if err == nil && s.monitor.addPacket(&p) {
				err = g.live.SetFilter(s.monitor.filter())
			}
			if ctx.Err() != nil {
				return nil
			} else if err != nil {
				return fmt.Errorf("capturing: %w", err)
			}
		}
	})
	group.Go(func() error {
		m := &manager{
			monitor: s.monitor, log: s.cfg.Log, diverted: s.counts.diverted, diverter: g.diverter,
			connections: semaphore.NewWeighted(maxConnections), failed: map[Server]time.Time{},
		}
		defer m.close()
		// The loop that renews the leases also takes every lock of the shield. So if any part hangs, the leases
		// run out and traffic returns to the servers.
		return everyTick(ctx, func(now time.Time) {
			s.evaluate(now)
			s.counts.dropped.Add(float64(g.live.Dropped()))
			if m.diverter != nil {
				m.update(ctx, now)
			}
		})
	})
	return group.Wait()
}
