package cli

import (
	"context"
	"fmt"
	"strings"

	"hither/internal/demo"
	"hither/internal/wire/metainfo"
)

// maxDemoCopies bounds a bar. Each host's first look at a file takes one byte, which doubles a file of one.
const maxDemoCopies = 15

// runDemoPulls shows a cold pull without the fleet, and then with it.
func runDemoPulls(ctx context.Context, path string, info *metainfo.Info, out *output) error {
	out.notef("%d hosts in %d zones pull %s (%s) from a web server, all at once.",
		len(demo.Zones)*demo.HostsPerSite, len(demo.Zones), info.Name, formatBytes(info.Size()))
	fleet, err := demo.StartFleet(ctx, path, info)
	if err != nil {
		return err
	}
	defer fleet.Close()

	direct, err := fleet.PullDirectly(ctx)
	if err != nil {
		return err
	}
	if err := out.print(newDemoPull("direct", direct, info.Size())); err != nil {
		return err
	}
	together, err := fleet.PullTogether(ctx)
	if err != nil {
		return err
	}
	return out.print(newDemoPull("fleet", together, info.Size()))
}

// demoPull reports one of the demo's two pulls.
type demoPull struct {
	Event        string       `json:"event"`
	Mode         string       `json:"mode"`
	Copies       float64      `json:"copies"`
	OriginBytes  int64        `json:"origin_bytes"`
	OriginCopies float64      `json:"origin_copies"`
	Borders      []demoBorder `json:"borders"`
}

func newDemoPull(mode string, result demo.PullResult, size int64) demoPull {
	var zones []string
	for _, zone := range demo.Zones {
		zones = append(zones, zone.String())
	}
	p := demoPull{Event: "pull", Mode: mode, OriginBytes: result.FromOrigin, OriginCopies: hundredths(float64(result.FromOrigin) / float64(size))}
	p.Borders, p.Copies = demoBorders(zones, result.Entered, size)
	return p
}

func (p demoPull) String() string {
	title := "Through the fleet"
	if p.Mode == "direct" {
		title = "Directly"
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\n%s:", title)
	for _, border := range p.Borders {
		fmt.Fprintf(&b, "\n  %-17s %8s  %5.2f copies  %s", "into "+border.Site, formatBytes(border.Bytes), border.Copies, demoBar(min(border.Copies, maxDemoCopies), demoPullScale))
	}
	fmt.Fprintf(&b, "\n  %-17s %8s  %5.2f copies  %s", "from the origin", formatBytes(p.OriginBytes), p.OriginCopies, demoBar(min(p.OriginCopies, maxDemoCopies), demoPullScale))
	return b.String()
}
