package cli

import (
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/core/keyword"
	"hither/internal/server/tracker"
	"hither/internal/store/create"
)

type shareFlags struct {
	nodeFlags
	torrent torrentFlags
	out     string
	force   bool
	public  bool
	publish bool
	tags    []string

	trackerListen string
}

func newShareCommand(out *output) *cobra.Command {
	var flags shareFlags
	cmd := &cobra.Command{
		Use:   "share PATH",
		Short: "Make a torrent, print its magnet link and seed it",
		Long: `Make a torrent, print its magnet link and seed it until interrupted.

The link names this host's addresses, so whoever can reach it needs no tracker. With
--tracker-listen the seed runs one, which tells each host of its nearest peers.

Hidden files and folders are left out, and so are links to them. A PATTERN is as for
hither get --only.`,
		Example: `  hither share photos
  hither share debian-13-amd64.iso --publish --tag linux
  hither share model.bin --tracker-listen 10.0.0.1:6969 --sites sites.csv
  hither share model.bin --out model.torrent --tracker udp://10.0.0.1:6969 --upload-limit 500Mbit`,
		Args: oneArg("PATH"),
		RunE: func(cmd *cobra.Command, args []string) error {
			flags.torrent.noteConfiguredTrackers(cmd.Flags(), out)
			return flags.run(cmd.Context(), args[0], out)
		},
	}
	cmd.Flags().SortFlags = false
	cmd.Flags().StringVarP(&flags.out, "out", "o", "", "also write the torrent to `FILE`")
	cmd.Flags().BoolVar(&flags.force, "force", false, "replace the --out file if it exists")
	cmd.Flags().StringVar(&flags.trackerListen, "tracker-listen", "", "run a tracker for this torrent on `ADDR:PORT`, and put it in the torrent")
	cmd.Flags().BoolVar(&flags.public, "public", false, publicUsage)
	cmd.Flags().BoolVar(&flags.publish, "publish", false, "let hither search find it by the words of its name")
	cmd.Flags().StringArrayVar(&flags.tags, "tag", nil, tagUsage)
	flags.clusters = new(clusterFlags)
	flags.torrent.register(cmd.Flags())
	flags.register(cmd.Flags())
	return cmd
}

func (f *shareFlags) run(ctx context.Context, path string, out *output) error {
	f.clusters.off = f.clusters.off || !f.publish
	cfg, err := f.config(out)
	if err != nil {
		return err
	}
	if f.publish && (f.noDHT || f.torrent.private) {
		return usageErrorf("--publish needs the DHT, which --no-dht and --private stay out of")
	}
	if f.fleet.isMember() && !f.public && (f.publish || f.trackerListen != "") {
		return usageErrorf("--publish and --tracker-listen are for peers outside the fleet, which get nothing without --public")
	}
	if err := checkTags(f.tags, f.publish); err != nil {
		return err
	}
	if f.out != "" {
		if err := checkOut(f.out, path, f.force); err != nil {
			return err
		}
	}
	var (
		embedded      *tracker.Embedded
		embeddedTiers [][]string
	)
	if f.trackerListen != "" {
		if embedded, embeddedTiers, err = listenEmbeddedTracker(f.trackerListen, cfg.Listen.Addr()); err != nil {
			return err
		}
		defer embedded.Close()
	}
	c, err := openClient(cfg)
	if err != nil {
		return err
	}
	defer c.Close()
	torrent, leftOut, err := f.torrent.makeTorrent(ctx, contentSource{path, f.out, f.state}, out)
	if err != nil {
		return err
	}
	info := torrent.Info
	opt := agent.ShareOptions{Trackers: torrent.Trackers, Embedded: embeddedTiers, Peers: f.peers, Public: f.public, Publish: f.publish, Tags: f.tags}
	if f.publish {
		if err := keyword.Check(info.Name); err != nil {
			return fmt.Errorf("cannot publish the name %.80q: %w; rename it", info.Name, err)
		}
	}
	if embedded != nil {
		if err := embedded.Start(ctx, info.IDs(), c.Locator(), cfg.Log); err != nil {
			return err
		}
		torrent.Trackers = slices.Concat(embeddedTiers, torrent.Trackers)
	}
	if f.out != "" {
		if err := create.Save(f.out, torrent, f.force); err != nil {
			return err
		}
	}

	t, err := c.Share(path, info, opt)
	if err != nil {
		return err
	}
	select {
	case <-t.Complete():
	case <-t.Done():
		return t.Err()
	}

	link := torrent.Magnet()
	if !info.Private {
		link.Peers = ownAddrs(c.Addr())
	}
	if err := out.print(sharing{"sharing", info.Name, info.ID().String(), info.Size(), link.String(), leftOut}); err != nil {
		return err
	}
	return seed(ctx, c, t, out)
}

// sharing is the event that says that the content is being seeded.
type sharing struct {
	Event    string `json:"event"`
	Name     string `json:"name"`
	InfoHash string `json:"infohash"`
	Size     int64  `json:"size"`
	Magnet   string `json:"magnet"`

	LeftOut []create.Omission `json:"left_out,omitempty"`
}

func (s sharing) String() string { return s.Magnet }
