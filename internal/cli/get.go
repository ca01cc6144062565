package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither"
	"hither/internal/agent"
	"hither/internal/base/text"
	"hither/internal/core/place"
	"hither/internal/engine"
)

type getFlags struct {
	nodeFlags
	dir             string
	only, trackers  []string
	defaultTrackers []string
	seed, moveAside bool
	public          bool
}

func newGetCommand(out *output) *cobra.Command {
	var flags getFlags
	cmd := &cobra.Command{
		Use:   "get SOURCE",
		Short: "Download a torrent, from the nearest peers",
		Long: `Download a torrent, from the nearest peers.

SOURCE is a torrent file, its http(s) URL, a magnet link or an info-hash. What the
folder already holds is checked first, so running the command again resumes it.

A PATTERN of --only is a file or folder as hither inspect prints it, with or without
the top folder, or a glob. A glob with no slash matches file names at any depth.`,
		Example: `  hither get image.torrent --dir images
  hither get 'magnet:?xt=urn:btih:...' --peer 10.0.0.5:6881
  hither get model.torrent --only weights/fp16 --only '*.json'

  # On every host of a fleet: each zone fetches the model about once.
  hither get model.torrent --dir /srv/models --sites sites.csv --seed --json`,
		Args: oneArg("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			flags.trackers, flags.defaultTrackers = splitTrackers(cmd.Flags(), flags.trackers)
			return flags.run(cmd.Context(), args[0], out)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&flags.dir, "dir", "d", ".", "put the content in `DIR`")
	cmd.Flags().StringArrayVar(&flags.only, "only", nil, "fetch only the files that match `PATTERN`; may be repeated")
	cmd.Flags().BoolVar(&flags.seed, "seed", false, "keep serving the content until interrupted")
	cmd.Flags().BoolVar(&flags.moveAside, "move-aside", false, "rename unrelated files that are in the way, instead of stopping")
	cmd.Flags().StringArrayVar(&flags.trackers, "tracker", nil, "also announce to this `URL`; may be repeated")
	cmd.Flags().BoolVar(&flags.public, "public", false, publicUsage)
	flags.register(cmd.Flags())
	return cmd
}

func (f *getFlags) run(ctx context.Context, arg string, out *output) error {
	began := time.Now()
	cfg, err := f.config(out)
	if err != nil {
		return err
	}
	for _, tracker := range slices.Concat(f.trackers, f.defaultTrackers) {
		if err := checkTracker(tracker); err != nil {
			return err
		}
	}
	defer useGCPercent(peerGCPercent)()
	inner, err := openClient(cfg)
	if err != nil {
		return err
	}
	c := (*hither.Client)(inner)
	defer c.Close()
	t, err := c.Add(ctx, arg, hither.Options{
		Dir: f.dir, Only: f.only, Trackers: f.trackers, DefaultTrackers: f.defaultTrackers, Peers: f.peers, Seed: f.seed, MoveAside: f.moveAside,
		Public: f.public,
	})
	if err != nil {
		return err
	}

	d := (*agent.Download)(t)
	follow(ctx, d, out)
	if err := t.Wait(ctx); errors.Is(err, context.Canceled) {
		return errors.New("interrupted; run the same command again to resume")
	} else if err != nil {
		return err
	}
	if err := out.print(newCompleted(d.Torrent().Status(), d.Selection(), inner.Site(), time.Since(began))); err != nil || !f.seed {
		return err
	}
	return seed(ctx, inner, d.Torrent(), out)
}

// splitTrackers returns the values of --tracker as the user's choice for this torrent or, if
// they come from the config file or a variable, as defaults, which no private torrent goes to.
func splitTrackers(flags *pflag.FlagSet, trackers []string) (named, defaults []string) {
	if isFromSettings(flags, "tracker") {
		return nil, trackers
	}
	return trackers, nil
}

// seed serves t until the user ends it, which is no failure.
func seed(ctx context.Context, c *agent.Client, t *engine.Torrent, out *output) error {
	out.notef("seeding on port %d; Ctrl-C stops", c.Addr().Port())
	select {
	case <-t.Done():
		return t.Err()
	case <-ctx.Done():
	}
	if f := out.terminal; f != nil {
		fmt.Fprint(f, lineStart)
	}
	out.notef("stopped after sending %s", formatBytes(t.Status().Uploaded))
	return nil
}

// completed reports that the selected files stand whole under their final names.
type completed struct {
	Event    string  `json:"event"`
	Name     string  `json:"name"`
	InfoHash string  `json:"infohash"`
	Size     int64   `json:"size"` // It counts only the selected files.
	Site     string  `json:"site"`
	Seconds  float64 `json:"seconds"`
	// BytesByTier is the content fetched in this run. Tiers that gave none are left out.
	BytesByTier map[string]int64 `json:"bytes_by_tier"`
	Wasted      int64            `json:"wasted_bytes"`
	Uploaded    int64            `json:"uploaded_bytes"`
	// Selection is left out unless some files are.
	Selection *partOfTorrent `json:"selection,omitempty"`

	shares string
}

type partOfTorrent struct {
	Files      int   `json:"files"`
	TotalFiles int   `json:"total_files"`
	TotalSize  int64 `json:"total_size"`
}

func newCompleted(s engine.Status, sel agent.Selection, site string, took time.Duration) completed {
	c := completed{
		Event: "complete", Name: s.Info.Name, InfoHash: s.Info.ID().String(), Size: sel.Size, Site: site,
		Seconds: took.Round(time.Millisecond).Seconds(), BytesByTier: map[string]int64{},
		Wasted: s.Wasted, Uploaded: s.Uploaded, shares: formatShares(s.ByTier),
	}
	if sel.Files < sel.TotalFiles {
		c.Selection = &partOfTorrent{sel.Files, sel.TotalFiles, s.Info.Size()}
	}
	for tier, n := range s.ByTier {
		if n > 0 {
			c.BytesByTier[place.Tier(tier).String()] = n
		}
	}
	return c
}

func (c completed) String() string {
	what := fmt.Sprintf("%s (%s)", text.Printable(c.Name), formatBytes(c.Size))
	if part := c.Selection; part != nil {
		what = fmt.Sprintf("%s (%d of %d files, %s)", text.Printable(c.Name), part.Files, part.TotalFiles, formatBytes(c.Size))
	}
	if c.shares == "" {
		return what + " is already complete"
	}
	return fmt.Sprintf("Got %s in %.1f s: %s", what, c.Seconds, c.shares)
}
