package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/base/text"
	"hither/internal/content"
	"hither/internal/store/create"
	"hither/internal/wire/metainfo"
)

func newCreateCommand(out *output) *cobra.Command {
	var (
		flags       torrentFlags
		path, state string
		force       bool
	)
	cmd := &cobra.Command{
		Use:   "create PATH --out FILE",
		Short: "Make a torrent from a file or folder",
		Long: `Make a torrent from a file or folder.

Hidden files and folders are left out, and so are links to them. A PATTERN is as for
hither get --only.`,
		Example: `  hither create photos --out photos.torrent
  hither create image.iso --out image.torrent --private --tracker http://10.0.0.1:6969/announce`,
		Args: oneArg("PATH"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := checkOut(path, args[0], force); err != nil {
				return err
			}
			flags.noteConfiguredTrackers(cmd.Flags(), out)
			torrent, leftOut, err := flags.makeTorrent(cmd.Context(), contentSource{args[0], path, state}, out)
			if err != nil {
				return err
			}
			if err := create.Save(path, torrent, force); err != nil {
				return err
			}
			info := torrent.Info
			return out.print(created{"created", path, info.Name, info.ID().String(), info.Size(), torrent.Magnet().String(), leftOut})
		},
	}
	cmd.Flags().StringVarP(&path, "out", "o", "", "write the torrent to `FILE`")
	cmd.Flags().BoolVar(&force, "force", false, "replace the --out file if it exists")
	cmd.Flags().StringVar(&state, "state", "", "leave out the state folder `DIR` (default hither in your state folder)")
	flags.register(cmd.Flags())
	return cmd
}

// checkOut fails if the torrent of content may not be written to path. Commands call it
// before the hashing, which may take long.
func checkOut(path, content string, force bool) error {
	if path == "" {
		return usageErrorf("create needs --out FILE, the torrent to write")
	}
	switch err := create.CheckOutput(path, content); {
	case errors.Is(err, create.ErrOutputIsContent), errors.Is(err, create.ErrOutputInContent):
		return usageErrorf("--out %s %w; choose another name", path, err)
	case !errors.Is(err, fs.ErrExist):
		return err
	case !force:
		return fmt.Errorf("%s already exists; choose another name, or pass --force to replace it", path)
	}
	return nil
}

// created reports a new torrent file.
type created struct {
	Event    string `json:"event"`
	Path     string `json:"path"`
	Name     string `json:"name"`
	InfoHash string `json:"infohash"`
	Size     int64  `json:"size"`
	Magnet   string `json:"magnet"`

	LeftOut []create.Omission `json:"left_out,omitempty"`
}

func (c created) String() string {
	return fmt.Sprintf("Wrote %s for %s (%s)\n%s", text.Printable(c.Path), text.Printable(c.Name), formatBytes(c.Size), c.Magnet)
}

var formatNames = []string{metainfo.V1: "v1", metainfo.V2: "v2", metainfo.Hybrid: "hybrid"}

// A formatFlag is the value of --format.
type formatFlag metainfo.Format

func (f *formatFlag) Set(value string) error {
	i := slices.Index(formatNames, strings.ToLower(strings.TrimSpace(value)))
	if i < 0 {
		return errors.New("write v1, v2 or hybrid")
	}
	*f = formatFlag(i)
	return nil
}

func (f *formatFlag) String() string { return formatNames[*f] }

func (*formatFlag) Type() string { return strings.Join(formatNames, "|") }

// torrentFlags are the flags of every command that makes a torrent.
type torrentFlags struct {
	content      contentFlags
	description  create.Description
	format       formatFlag
	pieceLength  size
	private, pad bool
}

func (f *torrentFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.description.Trackers, "tracker", nil, "announce to this `URL`; repeat it for fallbacks, in order")
	flags.StringArrayVar(&f.description.WebSeeds, "web-seed", nil, "name this http(s) `URL` as a source of the content; repeat it for more")
	flags.Var(&f.format, "format", "the version of BitTorrent; a hybrid serves the clients of both")
	flags.Var(&f.pieceLength, "piece-length", "a power of two, such as 256KiB (default: to suit the size)")
	flags.BoolVar(&f.private, "private", false, "let peers find each other only through the trackers")
	flags.BoolVar(&f.pad, "pad", false, "start every file on a piece boundary")
	flags.StringVar(&f.description.Comment, "comment", "", "put this `TEXT` in the torrent")
	f.content.register(flags)
}

// noteConfiguredTrackers warns the author of a private torrent if its trackers come from the config
// file or a variable. Such trackers are not used for other people's private torrents, but a
// new one gets them, because it would otherwise have none.
func (f *torrentFlags) noteConfiguredTrackers(flags *pflag.FlagSet, out *output) {
	if f.private && len(f.description.Trackers) > 0 && isFromSettings(flags, "tracker") {
		out.notef("the private torrent's tracker is that of the config file or a variable; name another with --tracker")
	}
}

// check fails if a flag has a value that no torrent can have.
func (f *torrentFlags) check() error {
	for _, tracker := range f.description.Trackers {
		if err := checkTracker(tracker); err != nil {
			return err
		}
	}
	for _, seed := range f.description.WebSeeds {
		if err := create.CheckWebSeed(seed); err != nil {
			return usageErrorf("--web-seed %w", err)
		}
	}
	if err := content.CheckPieceLength(int64(f.pieceLength)); f.pieceLength != 0 && err != nil {
		return usageErrorf("--piece-length: %w", err)
	}
	return nil
}

// makeTorrent passes the flags to package create, and also returns what that has left out.
func (f *torrentFlags) makeTorrent(ctx context.Context, src contentSource, out *output) (*metainfo.Torrent, []create.Omission, error) {
	if err := f.check(); err != nil {
		return nil, nil, err
	}
	info, leftOut, err := f.content.hash(ctx, src, create.Options{
		Format: metainfo.Format(f.format), PieceLength: int64(f.pieceLength), Private: f.private, Pad: f.pad, Progress: out.progressLines("hashed"),
	}, out)
	if err != nil {
		return nil, nil, err
	}
	f.description.CreatedBy = "hither " + version()
	return f.description.File(info), leftOut, nil
}

func checkTracker(tracker string) error {
	if err := agent.CheckTracker(tracker); err != nil {
		return usageErrorf("--tracker %w", err)
	}
	return nil
}
