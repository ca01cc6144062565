package cli

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/core/swarm"
	"hither/internal/demo"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

const (
	// These are how many marks stand for one copy, so that the longest bar fits in 80 columns.
	demoRunScale  = 8
	demoPullScale = 2
)

func newDemoCommand(out *output) *cobra.Command {
	var content contentFlags
	cmd := &cobra.Command{
		Use:   "demo [PATH]",
		Short: "Watch a fleet and a swarm save traffic, on this machine",
		Long: `Have real hosts in three zones on loopback pull a file or folder from a web server,
once directly and once through their fleet. Then spread it as a torrent, once as
plain BitTorrent and once with locality. Show what crossed each border.

Without PATH the content is this program itself. It needs no root and no network.`,
		Example: `  hither demo
  hither demo video.mp4 --json`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 1 {
				return runDemo(cmd.Context(), args[0], &content, out)
			}
			self, err := os.Executable()
			if err != nil {
				return fmt.Errorf("cannot find this program to use as content (%w); give a PATH", err)
			}
			return runDemo(cmd.Context(), self, &content, out)
		},
	}
	content.register(cmd.Flags())
	return cmd
}

func runDemo(ctx context.Context, path string, content *contentFlags, out *output) error {
	info, err := demoContent(ctx, path, content, out)
	if err != nil {
		return err
	}
	if err := runDemoPulls(ctx, path, info, out); err != nil {
		return err
	}
	out.notef("")
	out.notef("Now it spreads as a torrent, from one seed to %d sites of %d hosts.", len(demo.Sites), demo.HostsPerSite)

	run := func(mode string, policy swarm.Policy) (float64, error) {
		result, err := demo.Run(ctx, path, info, policy)
		if err != nil {
			return 0, err
		}
		r := newDemoRun(mode, result, info.Size())
		return r.Copies, out.print(r)
	}
	result := demoResult{Event: "result"}
	if result.Plain, err = run("plain", swarm.Defaults().Plain()); err != nil {
		return err
	}
	if result.Local, err = run("local", swarm.Defaults()); err != nil {
		return err
	}
	return out.print(result)
}

// demoContent hashes path, and gives up as soon as it is seen to be too large.
func demoContent(ctx context.Context, path string, content *contentFlags, out *output) (*metainfo.Info, error) {
	tooLarge := fmt.Errorf("%s is larger than the demo's limit of %s, since every host keeps a copy; choose something smaller", path, formatBytes(demo.MaxSize))
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	info, _, err := content.hash(ctx, contentSource{path: path}, create.Options{Progress: func(_, total int64) {
		if total > demo.MaxSize {
			cancel(tooLarge)
		}
	}}, out)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	return info, err
}

// demoRun reports one of the demo's two runs.
type demoRun struct {
	Event       string       `json:"event"`
	Mode        string       `json:"mode"`
	Copies      float64      `json:"copies"`
	MeanSeconds float64      `json:"mean_s"`
	Borders     []demoBorder `json:"borders"`
}

type demoBorder struct {
	Site   string  `json:"site"`
	Bytes  int64   `json:"bytes"`
	Copies float64 `json:"copies"`
}

func newDemoRun(mode string, result demo.Result, size int64) demoRun {
	r := demoRun{Event: "run", Mode: mode, MeanSeconds: hundredths(result.MeanTime.Seconds())}
	r.Borders, r.Copies = demoBorders(demo.Sites, result.Entered, size)
	return r
}

// demoBorders describes what entered each site, and returns the mean of the copies.
func demoBorders(sites []string, entered []int64, size int64) (borders []demoBorder, mean float64) {
	for i, bytes := range entered {
		copies := float64(bytes) / float64(size)
		borders = append(borders, demoBorder{sites[i], bytes, hundredths(copies)})
		mean += copies / float64(len(entered))
	}
	return borders, hundredths(mean)
}

func hundredths(x float64) float64 { return math.Round(x*100) / 100 }

func demoBar(copies, marksPerCopy float64) string {
	return strings.Repeat("#", int(math.Round(copies*marksPerCopy)))
}

func (r demoRun) String() string {
	title := "With locality"
	if r.Mode == "plain" {
		title = "Plain BitTorrent"
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\n%s: a host took %.1f s on average", title, r.MeanSeconds)
	for _, border := range r.Borders {
		bar := demoBar(min(border.Copies, demo.HostsPerSite), demoRunScale)
		fmt.Fprintf(&b, "\n  into %-7s %8s  %.2f copies  %s", border.Site, formatBytes(border.Bytes), border.Copies, bar)
	}
	return b.String()
}

// demoResult is the demo's last line.
type demoResult struct {
	Event string  `json:"event"`
	Plain float64 `json:"plain_copies"`
	Local float64 `json:"local_copies"`
}

func (r demoResult) String() string {
	return fmt.Sprintf("\nThe torrent entered each site %.2f times without locality, and %.2f times with it.", r.Plain, r.Local)
}
