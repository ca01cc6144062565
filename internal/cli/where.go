package cli

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/base/text"
	"hither/internal/core/ally"
	"hither/internal/core/place"
	"hither/internal/locate"
)

type whereFlags struct {
	placeFlags
	listen, from, kind string
	size               size
}

func newWhereCommand(out *output) *cobra.Command {
	var flags whereFlags
	cmd := &cobra.Command{
		Use:   "where [ADDR...]",
		Short: "Show where this host or other addresses are, and which source says so",
		Long: `Show where addresses are, how near to this host, and which source says so. With no
ADDR, show this host's own place. The answers are those that get would act on.`,
		Example: `  hither where
  hither where 3.5.140.2 --geo ip-ranges.json
  hither where 10.2.0.7 --from 10.1.0.5 --sites sites.csv
  hither where 192.0.2.7 --isp http://alto.example.net --type video --size 4GB`,
		RunE: func(cmd *cobra.Command, args []string) error { return flags.run(cmd.Context(), args, out) },
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVar(&flags.from, "from", "", "answer for a host at `ADDR` instead of this one")
	cmd.Flags().StringVar(&flags.listen, "listen", "", "answer for a node that listens on `ADDR:PORT`")
	flags.register(cmd.Flags())
	cmd.Flags().StringVar(&flags.kind, "type", "", "apply the ally rules for this `KIND` of content, such as video")
	cmd.Flags().Var(&flags.size, "size", "apply the ally rules for content of this size")
	return cmd
}

func (f *whereFlags) run(ctx context.Context, args []string, out *output) (err error) {
	addrs := make([]netip.Addr, len(args))
	for i, arg := range args {
		if addrs[i], err = parseAddr(arg); err != nil {
			return err
		}
	}
	content := ally.Content{Size: int64(f.size)}
	if f.kind != "" {
		if content.Kind, err = ally.ParseKind(f.kind); err != nil {
			return usageErrorf("--%w", err)
		}
	}
	locator, err := f.locator(out)
	if err != nil {
		return err
	}
	for _, fault := range locator.AskOnce(ctx, addrs) {
		out.notef("going on without %v", fault)
	}
	if err := ctx.Err(); err != nil {
		return err
	}

	if len(addrs) == 0 {
		self, outside := locator.Home()
		w := newPlaceOfAddress(self, self.Site.TierOf(self.Site))
		w.Outside, w.Allies, w.own = outside, locator.Allies().Strings(), true
		return out.print(w)
	}
	for _, addr := range addrs {
		e := locator.Explain(locate.Peer{Addr: addr}, content)
		w := newPlaceOfAddress(e.Finding, e.Location.Tier)
		w.Priority = e.Advice.Priority
		if e.Advice.Rated {
			w.RoutingCost = &e.Advice.Routing
		}
		if err := out.print(w); err != nil {
			return err
		}
	}
	return nil
}

func (f *whereFlags) locator(out *output) (*locate.Locator, error) {
	listen, err := parseListen(f.listen)
	if err != nil {
		return nil, err
	}
	var from netip.Addr
	if f.from != "" {
		if from, err = parseAddr(f.from); err != nil {
			return nil, usageErrorf("--from: %w", err)
		}
	}
	node, err := f.nodeConfig(listen, slog.New(newNoteHandler(out, false)))
	if err != nil {
		return nil, err
	}
	cfg, err := node.LocatorConfig()
	if err != nil {
		return nil, err
	}
	if from.IsValid() { // What this host's own resolver or NAT says is of no use for another host.
		cfg.From, cfg.Outside, cfg.DNS.On = from, netip.Addr{}, cfg.DNS.On && cfg.DNS.Server.IsValid()
	}
	return locate.New(cfg)
}

// placeOfAddress is the place of one address.
type placeOfAddress struct {
	Address   netip.Addr    `json:"address"`
	Site      string        `json:"site"`
	ASN       place.ASN     `json:"asn"`
	Name      string        `json:"as_name,omitempty"`
	Region    string        `json:"region,omitempty"`
	Country   string        `json:"country"`
	Continent string        `json:"continent,omitempty"`
	Tier      string        `json:"tier"`
	Source    locate.Source `json:"source"`
	SiteFile  string        `json:"site_file,omitempty"`
	GeoFile   string        `json:"country_file,omitempty"`

	Priority    place.Priority `json:"ally_priority,omitempty"`
	RoutingCost *float64       `json:"routing_cost,omitempty"`

	// These are set only for this host.
	Outside netip.Addr `json:"outside_address,omitzero"`
	Allies  []string   `json:"allies,omitempty"`
	own     bool
}

func newPlaceOfAddress(f locate.Finding, tier place.Tier) placeOfAddress {
	return placeOfAddress{
		Address: f.Addr, Site: f.Site.String(), ASN: f.ASN, Name: f.Name, Tier: tier.String(), Source: f.Source,
		Region: f.Geo.Region, Country: f.Geo.Country, Continent: f.Geo.Continent, SiteFile: f.SiteFile, GeoFile: f.GeoFile,
	}
}

var sourceNames = map[locate.Source]string{
	locate.ByFlag: "--site", locate.BySites: "the sites file", locate.ByISP: "the ISP's server",
	locate.ByDNS: "DNS", locate.BySubnet: "its subnet",
}

func (w placeOfAddress) String() string {
	var facts []string
	add := func(known bool, format string, args ...any) {
		if known {
			facts = append(facts, fmt.Sprintf(format, args...))
		}
	}
	add(true, "%s is in %s, by %s", w.Address, w.Site, cmp.Or(w.SiteFile, sourceNames[w.Source]))
	add(w.ASN != 0 && (w.Name != "" || !strings.HasPrefix(w.Site, w.ASN.Network())), "%s", strings.TrimSpace(fmt.Sprintf("AS%d %s", w.ASN, w.Name)))
	add(w.Country+w.Continent != "", "%s, by %s", cmp.Or(w.Region, w.Country, w.Continent), w.GeoFile)
	add(!w.own, "tier %s", w.Tier)
	add(w.Priority != 0, "priority %d", w.Priority)
	if w.RoutingCost != nil {
		add(true, "routing cost %s", strconv.FormatFloat(*w.RoutingCost, 'f', -1, 64))
	}
	add(w.Outside.IsValid(), "outside address %s", w.Outside)
	add(len(w.Allies) > 0, "allies %s", strings.Join(w.Allies, ", "))
	return text.Printable(strings.Join(facts, "; "))
}
