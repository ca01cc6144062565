package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/agent"
	"hither/internal/base/text"
	"hither/internal/store"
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
			flags.noteStandingTrackers(cmd.Flags(), out)
			torrent, leftOut, err := flags.makeTorrent(cmd.Context(), contentSource{args[0], path, state}, out)
			if err != nil {
				return err
			}
			if err := store.WriteFile(path, torrent.Encode(), force); err != nil {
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

// checkOut fails now, and not after the hashing, if the torrent of content may
// not be written to path.
func checkOut(path, content string, force bool) error {
	if path == "" {
		return usageErrorf("create needs --out FILE, the torrent to write")
	}
	if _, err := os.Stat(filepath.Dir(path)); err != nil {
		return fmt.Errorf("cannot write %s: there is no folder %s; make it first", path, filepath.Dir(path))
	}
	existing, err := os.Stat(path)
	if err != nil {
		return nil // the write will tell
	}
	original, err := os.Stat(content)
	if err == nil && os.SameFile(existing, original) {
		return usageErrorf("--out %s is the content itself; choose another name", path)
	}
	if err == nil && existing.Size() > 0 && liesIn(path, original) && !isTorrentFile(path) {
		return usageErrorf("--out %s is part of the content, and no torrent file; choose another name", path)
	}
	if !force {
		return fmt.Errorf("%s already exists; choose another name, or pass --force to replace it", path)
	}
	return nil
}

// liesIn reports whether the file at path is somewhere below folder.
func liesIn(path string, folder fs.FileInfo) bool {
	at, err := filepath.Abs(path)
	if err == nil {
		at, err = filepath.EvalSymlinks(at)
	}
	for err == nil && at != filepath.Dir(at) {
		at = filepath.Dir(at)
		if stat, err := os.Stat(at); err == nil && os.SameFile(stat, folder) {
			return true
		}
	}
	return false
}

func isTorrentFile(path string) bool {
	data, err := agent.ReadFile(path, metainfo.MaxSize)
	if err == nil {
		_, err = metainfo.Parse(data)
	}
	return err == nil
}

// created reports a new torrent file.
type created struct {
	Event    string `json:"event"`
	Path     string `json:"path"`
	Name     string `json:"name"`
	InfoHash string `json:"infohash"`
	Size     int64  `json:"size"`
	Magnet   string `json:"magnet"`

	LeftOut []store.Omission `json:"left_out,omitempty"`
}

func (c created) String() string {
	return fmt.Sprintf("Wrote %s for %s (%s)\n%s", text.Printable(c.Path), text.Printable(c.Name), formatBytes(c.Size), c.Magnet)
}

var formatNames = []string{metainfo.V1: "v1", metainfo.V2: "v2", metainfo.Hybrid: "hybrid"}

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
	trackers     []string
	webSeeds     []string
	format       formatFlag
	pieceLength  size
	private, pad bool
	comment      string
}

func (f *torrentFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.trackers, "tracker", nil, "announce to this `URL`; repeat it for fallbacks, in order")
	flags.StringArrayVar(&f.webSeeds, "web-seed", nil, "name this http(s) `URL` as a source of the content; repeat it for more")
	flags.Var(&f.format, "format", "the version of BitTorrent; a hybrid serves the clients of both")
	flags.Var(&f.pieceLength, "piece-length", "a power of two, such as 256KiB (default: to suit the size)")
	flags.BoolVar(&f.private, "private", false, "let peers find each other only through the trackers")
	flags.BoolVar(&f.pad, "pad", false, "start every file on a piece boundary")
	flags.StringVar(&f.comment, "comment", "", "put this `TEXT` in the torrent")
	f.content.register(flags)
}

// noteStandingTrackers tells the author of a private torrent that its own trackers come from
// the config file or a variable. Unlike another's private torrent, it would otherwise have none.
func (f *torrentFlags) noteStandingTrackers(flags *pflag.FlagSet, out *output) {
	if f.private && len(f.trackers) > 0 && isStanding(flags, "tracker") {
		out.notef("the private torrent's tracker is that of the config file or a variable; name another with --tracker")
	}
}

// makeTorrent hashes the content, and also returns what it has left out.
func (f *torrentFlags) makeTorrent(ctx context.Context, src contentSource, out *output) (*metainfo.Torrent, []store.Omission, error) {
	torrent := &metainfo.Torrent{Comment: f.comment, CreatedBy: "hither " + version(), Created: time.Now()}
	for _, tracker := range f.trackers {
		if err := checkTracker(tracker); err != nil {
			return nil, nil, err
		}
		torrent.Trackers = append(torrent.Trackers, []string{tracker})
	}
	for _, seed := range f.webSeeds {
		if err := checkWebSeed(seed); err != nil {
			return nil, nil, err
		}
		if !slices.Contains(torrent.WebSeeds, seed) {
			torrent.WebSeeds = append(torrent.WebSeeds, seed)
		}
	}
	if err := store.CheckPieceLength(int64(f.pieceLength)); f.pieceLength != 0 && err != nil {
		return nil, nil, usageErrorf("--piece-length: %w", err)
	}
	info, leftOut, err := f.content.hash(ctx, src, store.CreateOptions{
		Format: metainfo.Format(f.format), PieceLength: int64(f.pieceLength), Private: f.private, Pad: f.pad, Progress: out.progressLines("hashed"),
	}, out)
	if err != nil {
		return nil, nil, err
	}
	torrent.Info = info
	return torrent, leftOut, nil
}

func checkTracker(tracker string) error {
	if err := agent.CheckTracker(tracker); err != nil {
		return usageErrorf("--tracker %w", err)
	}
	return nil
}

func checkWebSeed(seed string) error {
	if u, err := url.Parse(seed); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return usageErrorf("--web-seed %.200q is not an http or https URL; write it like https://example.org/files/", seed)
	}
	return nil
}
