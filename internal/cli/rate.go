package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/base/text"
	"hither/internal/core/place"
	"hither/internal/core/rating"
	"hither/internal/server/isp/routes"
)

func newRateCommand(out *output) *cobra.Command {
	var flags routeFlags
	var wait time.Duration
	cmd := &cobra.Command{
		Use:   "rate ADDR...",
		Short: "Rate addresses by an ISP's BGP routes",
		Long: `Rate addresses by an ISP's BGP routes, as hither isp does. A higher rating is
better: the ISP's own addresses come first, and then the highest local
preference, the shortest AS path and, with --med, the lowest MED. An address with
no route gets 0. Routes come from MRT files, a BGP session or SNMP.`,
		Example: `  hither rate 198.51.100.7 2001:db8:5::1 --rib rib.mrt.gz --local 192.0.2.0/24
  hither rate 198.51.100.7 --rib rib.mrt.gz --map-pref as64501=200
  hither rate 198.51.100.7 --bgp 192.0.2.1 --bgp-as 64500
  hither rate 198.51.100.7 --snmp 192.0.2.1`,
		RunE: func(cmd *cobra.Command, args []string) error {
			addrs, err := parseRated(args)
			if err != nil {
				return err
			}
			cfg, err := flags.config(slog.New(newNoteHandler(out, false)))
			if err != nil {
				return err
			}
			if len(cfg.Files)+len(cfg.BGP.Routers)+len(cfg.SNMP.Agents)+len(cfg.Policy.Local) == 0 {
				return usageErrorf("rate needs routes; give --rib FILE, --bgp ADDR or --snmp ADDR")
			}
			service, err := loadRoutes(cmd.Context(), cfg, wait)
			if err != nil {
				return err
			}
			return printRatings(out, service, args, addrs)
		},
	}
	flags.register(cmd.Flags())
	cmd.Flags().DurationVar(&wait, "wait", time.Minute, "give routers this `TIME` to send their tables")
	return cmd
}

// printRatings leaves out the addresses whose routes may be missing, and fails if there are any.
func printRatings(out *output, service *routes.Service, args []string, addrs []netip.Addr) error {
	var doubts []error
	for i, addr := range addrs {
		if doubt := service.Doubt(addr); doubt != nil {
			doubts = append(doubts, doubt)
		} else if err := out.print(newRated(strings.TrimSpace(args[i]), service.Rate(addr))); err != nil {
			return err
		}
	}
	if len(doubts) > 0 {
		return fmt.Errorf("cannot rate %d of %d addresses: %w; give a whole dump", len(doubts), len(addrs), doubts[0])
	}
	return nil
}

func parseRated(args []string) (addrs []netip.Addr, err error) {
	if len(args) == 0 {
		return nil, usageErrorf("rate needs an ADDR; see hither rate --help")
	}
	addrs = make([]netip.Addr, len(args))
	for i, arg := range args {
		if addrs[i], err = netip.ParseAddr(strings.TrimSpace(arg)); err != nil {
			return nil, usageErrorf("%.80q is not an address; write it like 192.0.2.7 or 2001:db8::7", arg)
		}
	}
	return addrs, nil
}

// loadRoutes waits for one table from each source. The service that it returns is closed, but can still rate addresses.
func loadRoutes(ctx context.Context, cfg routes.Config, wait time.Duration) (*routes.Service, error) {
	service, err := routes.Open(cfg)
	if err != nil {
		return nil, err
	}
	defer service.Close()
	limited, cancel := context.WithTimeoutCause(ctx, wait, errors.New("it has not come in "+wait.String()+"; allow more with --wait"))
	defer cancel()
	if err := service.Wait(limited); err != nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	return service, nil
}

// rated is the rating of one address. What it does not have is null.
type rated struct {
	Address string        `json:"address"`
	Rating  rating.Rating `json:"rating"`
	Local   bool          `json:"local"`
	Routed  bool          `json:"routed"`
	Pref    *uint32       `json:"pref"`
	Origin  *place.ASN    `json:"origin_as"`
}

func newRated(address string, v rating.Verdict) rated {
	r := rated{Address: address, Rating: v.Rating, Local: v.Local, Routed: v.Routed}
	if v.Routed {
		r.Pref = &v.Pref
	}
	if v.Origin != 0 {
		r.Origin = &v.Origin
	}
	return r
}

func (r rated) String() string {
	why := "no route"
	switch {
	case r.Local:
		why = "local"
	case r.Origin != nil:
		why = fmt.Sprintf("preference %d, to %s", *r.Pref, r.Origin.Network())
	case r.Routed:
		why = fmt.Sprintf("preference %d", *r.Pref)
	}
	return fmt.Sprintf("%-15s %8d  %s", text.Printable(r.Address), r.Rating, why)
}
