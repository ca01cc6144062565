package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"hither/internal/core/overload"
	"hither/internal/locate"
	"hither/internal/server/shield"
)

const (
	// maxUpstreams bounds --upstream, because one announce may be forwarded to each of them.
	maxUpstreams = 8
	// shieldReportEvery is how often --observe prints the load of the servers that are being asked.
	shieldReportEvery = 5 * time.Second
)

type shieldFlags struct {
	sourceFlags
	link, pcap, listen, monitor string
	upstreams                   []string
	proxies                     proxyFlags
	observe                     bool
	policy                      overload.Policy
	cacheTime                   time.Duration
}

func newShieldCommand(out *output) *cobra.Command {
	var f shieldFlags
	cmd := &cobra.Command{
		Use:   "shield",
		Short: "Step in front of an overloaded tracker or OpenNap server",
		Long: `Step in front of an overloaded tracker or OpenNap server.

With --interface, on a Linux gateway, it watches the clients' queries. When a server's
query rate or response time passes its high threshold, it answers in the server's place
until both are low again. Neither clients nor servers need any change. If it dies or
hangs, traffic goes to the servers again within 10 seconds. HTTPS cannot be shielded.

With --listen and --upstream it is an ordinary retracker, and needs no privileges.`,
		Example: `  sudo hither shield --interface lan0 --observe
  sudo hither shield --interface lan0 --sites sites.csv --monitor 127.0.0.1:9100
  hither shield --pcap capture.pcap
  hither shield --listen :6969 --upstream udp://tracker.example:6969`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), out) },
	}
	flags, p := cmd.Flags(), &f.policy
	flags.SortFlags = false
	flags.StringVar(&f.link, "interface", "", "watch the clients on the interface `IF`")
	flags.BoolVar(&f.observe, "observe", false, "only report, and never step in")
	flags.StringVar(&f.pcap, "pcap", "", "report on the capture in `FILE`")
	flags.StringVar(&f.listen, "listen", "", "be a retracker, over HTTP and UDP on `ADDR:PORT`")
	flags.StringArrayVar(&f.upstreams, "upstream", nil, "answer for the tracker at `URL`; may be repeated")
	f.proxies.register(flags)
	flags.Float64Var(&p.HighRate, "high-rate", 9.5, "step in above `N` queries a second")
	flags.Float64Var(&p.LowRate, "low-rate", 0, "step out only below `N` queries a second (default half of --high-rate)")
	flags.DurationVar(&p.HighWait, "high-response", time.Second, "step in above a mean response `TIME`")
	flags.DurationVar(&p.LowWait, "low-response", 0, "step out only below a mean response `TIME` (default half of --high-response)")
	flags.DurationVar(&p.Window, "window", 5*time.Second, "measure both over the last `TIME`")
	flags.DurationVar(&p.Hold, "hold", 10*time.Second, "step out when both have been low for `TIME`")
	flags.DurationVar(&f.cacheTime, "cache-time", 2*time.Minute, "trust a server's answer for `TIME`")
	f.register(flags)
	flags.StringVar(&f.monitor, "monitor", "", "serve /metrics on `ADDR:PORT`")
	return cmd
}

func (f *shieldFlags) check() error {
	p := &f.policy
	if p.LowRate == 0 {
		p.LowRate = p.HighRate / 2
	}
	if p.LowWait == 0 {
		p.LowWait = p.HighWait / 2
	}
	// --listen without --upstream is ignored, because a config file or a variable may set it for other commands.
	switch retracks, watches := len(f.upstreams) > 0, f.link != "" || f.pcap != ""; {
	case retracks == watches || f.link != "" && f.pcap != "" || retracks && f.listen == "":
		return usageErrorf("give one of --interface IF, --pcap FILE, and --listen ADDR:PORT with --upstream URL")
	case retracks && f.observe:
		return usageErrorf("--observe is for --interface; a retracker always answers")
	case len(f.upstreams) > maxUpstreams:
		return usageErrorf("give at most %d of --upstream", maxUpstreams)
	case p.LowRate > 0 && p.LowRate < p.HighRate && p.LowWait > 0 && p.LowWait < p.HighWait:
	default:
		return usageErrorf("--low-rate and --low-response must be above 0, and below --high-rate and --high-response")
	}
	if min(p.Window, p.Hold, f.cacheTime) < time.Second || max(p.Window, p.Hold, f.cacheTime) > time.Hour {
		return usageErrorf("--window, --hold and --cache-time must each be from 1s to 1h")
	}
	return nil
}

func (f *shieldFlags) run(ctx context.Context, out *output) error {
	if err := f.check(); err != nil {
		return err
	}
	proxies, err := f.proxies.parse()
	if err != nil {
		return err
	}
	log := slog.New(newNoteHandler(out, false))
	where, err := f.config(log)
	if err != nil {
		return err
	}
	locator, err := locate.New(where)
	if err != nil {
		return err
	}
	s := shield.New(shield.Config{
		Policy: f.policy, CacheTime: f.cacheTime, Locator: locator, Proxies: proxies, Log: log,
		Decided: func(d shield.Decision) { f.printDecision(out, d) },
	})
	if f.pcap != "" {
		return f.replay(ctx, out, s)
	}
	return f.serve(ctx, out, s)
}

func (f *shieldFlags) printDecision(out *output, d shield.Decision) {
	decision := newShieldDecision(d, f.observe || f.pcap != "")
	out.notef("%v", decision)
	if out.json {
		_ = out.print(decision) // A closed output must not stop the shield.
	}
}

func (f *shieldFlags) replay(ctx context.Context, out *output, s *shield.Shield) error {
	file, err := os.Open(f.pcap)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := s.Replay(ctx, file); err != nil {
		return fmt.Errorf("%s: %w", f.pcap, err)
	}
	if len(s.Servers()) == 0 {
		out.notef("%s has no queries to a tracker or an OpenNap server", f.pcap)
	}
	return printAll(out, shieldLoads(s.Servers(), true))
}

// serve runs the shield on a gateway or as a retracker, until ctx ends.
func (f *shieldFlags) serve(ctx context.Context, out *output, s *shield.Shield) (err error) {
	deployment, err := f.deployment()
	if err != nil {
		return err
	}
	instance, err := s.Open(deployment)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, instance.Close()) }()
	if err := out.print(newShieldStart(f.link, instance)); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return instance.Serve(ctx) })
	if f.observe {
		group.Go(func() error { return printShieldLoads(ctx, out, s) })
	}
	return group.Wait()
}

// deployment parses the flags that say where the shield meets its clients.
func (f *shieldFlags) deployment() (d shield.Deployment, err error) {
	d = shield.Deployment{Interface: f.link, Observe: f.observe}
	if f.monitor != "" {
		d.Monitor, err = parseTrackerAddr("--monitor", f.monitor)
		if err != nil {
			return d, err
		}
	}
	if f.link != "" {
		return d, nil
	}
	d.Listen, err = parseTrackerAddr("--listen", f.listen)
	if err != nil {
		return d, err
	}
	for _, text := range f.upstreams {
		u, err := shield.ParseUpstream(text)
		if err != nil {
			return d, usageErrorf("--upstream %w", err)
		}
		if to, err := netip.ParseAddrPort(u.Host); err == nil && to == d.Listen {
			return d, usageErrorf("--upstream %s is the retracker itself; name the real tracker", to)
		}
		d.Upstreams = append(d.Upstreams, u)
	}
	return d, nil
}

// printShieldLoads prints each server's recent load at intervals, and its total load when ctx ends.
func printShieldLoads(ctx context.Context, out *output, s *shield.Shield) error {
	for ticks := time.Tick(shieldReportEvery); ; {
		select {
		case <-ticks:
			if err := printAll(out, shieldLoads(s.Servers(), false)); err != nil {
				return err
			}
		case <-ctx.Done():
			return printAll(out, shieldLoads(s.Servers(), true))
		}
	}
}
