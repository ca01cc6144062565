package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/api/native"
	"hither/internal/base/text"
	"hither/internal/daemon/model"
	"hither/internal/store/statedir"
)

// This file has the commands that manage a daemon's list.

// daemonGrace is how long a command waits for a daemon to appear, so that a script can start
// the daemon and call it at once.
const daemonGrace = time.Second

// remote gives cmd the flag --state, and makes it call run with a client for that daemon.
func remote(cmd *cobra.Command, run func(ctx context.Context, daemon *native.Client, args []string) error) *cobra.Command {
	cmd.Flags().SortFlags = false
	state := cmd.Flags().String("state", "", "call the daemon that keeps its state in `DIR` (default hither in your state folder)")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		daemon, err := findDaemon(cmd.Context(), *state, daemonGrace, cmd.ErrOrStderr())
		if err != nil {
			return err
		}
		return run(cmd.Context(), daemon, args)
	}
	return cmd
}

// findDaemon returns a client that writes to notes whenever it has to wait for long.
func findDaemon(ctx context.Context, state string, grace time.Duration, notes io.Writer) (*native.Client, error) {
	starting := time.AfterFunc(native.SlowAfter, func() { fmt.Fprintln(notes, "waiting for the daemon to start") })
	defer starting.Stop()
	daemon, err := native.Find(ctx, statedir.New(state).DaemonPath(), grace)
	if err != nil {
		return nil, err
	}
	daemon.Waiting = func() { fmt.Fprintln(notes, "waiting for the daemon to answer") }
	return daemon, nil
}

// forEach calls do for each argument, and prints the result. If do fails for one argument, it is
// still called for the others.
func forEach[R result](out *output, args []string, do func(arg string) (R, error)) error {
	failed := 0
	for _, arg := range args {
		r, err := do(arg)
		if err == nil {
			err = out.print(r)
		}
		if len(args) == 1 || errors.Is(err, context.Canceled) {
			return err
		} else if err != nil {
			failed++
			out.notef("%.80s: %v", arg, err)
		}
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d failed", failed, len(args))
	}
	return nil
}

func torrentPath(infohash string) string { return "/torrents/" + url.PathEscape(infohash) }

func newRemoteCommands(out *output) []*cobra.Command {
	return []*cobra.Command{
		newAddCommand(out), newListCommand(out), newRemoveCommand(out),
		newPauseCommand(out), newResumeCommand(out),
		newFilesCommand(out), newPriorityCommand(out), newSetCommand(out), newDashboardCommand(out),
	}
}

func newAddCommand(out *output) *cobra.Command {
	var options model.Add
	cmd := &cobra.Command{
		Use:   "add SOURCE...",
		Short: "Give the daemon torrents to fetch and seed",
		Long: `Give the daemon torrents to fetch and seed. It returns once they are stored.

SOURCE is a torrent file, its http(s) URL, a magnet link or an info-hash. To add a torrent
again gives it the new trackers, peers and web seeds, and applies the other flags.`,
		Example: `  hither add model.torrent --dir /srv/models --only '*.safetensors'`,
		Args:    someArgs("SOURCE"),
	}
	flags := cmd.Flags()
	flags.StringVarP(&options.Dir, "dir", "d", "", "put the content in `DIR` (default: the daemon's)")
	flags.StringArrayVar(&options.Only, "only", nil, "fetch only the files that match `PATTERN`; may be repeated")
	flags.StringArrayVar(&options.Trackers, "tracker", nil, "also announce to this `URL`; may be repeated")
	flags.StringArrayVar(&options.Peers, "peer", nil, "connect to `HOST:PORT`; may be repeated")
	flags.BoolVar(&options.Public, "public", false, publicUsage)
	flags.BoolVar(&options.Publish, "publish", false, "let hither search find it, once it is whole")
	flags.StringArrayVar(&options.Tags, "tag", nil, tagUsage)
	flags.BoolVar(&options.Paused, "paused", false, "do not start yet")
	flags.BoolVar(&options.MoveAside, "move-aside", false, "rename unrelated files that are in the way, instead of failing")
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) (err error) {
		if err := agent.CheckSources(options.Trackers, options.Peers); err != nil {
			return usageError{err}
		}
		options.Trackers, options.DefaultTrackers = splitTrackers(cmd.Flags(), options.Trackers)
		if err := checkTags(options.Tags, options.Publish); err != nil {
			return err
		}
		if options.Dir != "" {
			if options.Dir, err = filepath.Abs(options.Dir); err != nil {
				return err
			}
		}
		return forEach(out, args, func(arg string) (torrentLine, error) {
			src, err := agent.ReadSource(ctx, arg)
			if err != nil {
				return torrentLine{}, err
			}
			request := options
			request.File = src.File
			if request.File == nil {
				// The argument may be a URL that redirects to a link only once, so the daemon gets the link.
				request.Source = src.Magnet.String()
			}
			return native.Send[torrentLine](ctx, daemon, http.MethodPost, "/torrents", request)
		})
	})
}

type torrentLine model.Torrent

// String puts the name last. A stranger chose it, and there it cannot shift or imitate another column.
func (t torrentLine) String() string {
	rate := func(n int64) string { return formatBytes(n) + "/s" }
	mark := ""
	if t.Cached {
		mark = "cache"
	}
	line := fmt.Sprintf("%s  %-11s %-5s %3d%%  %8s  ↓ %-10s  ↑ %-10s  %s",
		t.InfoHash, t.State, mark, int(100*t.Progress), formatBytes(t.Size), rate(t.DownRate), rate(t.UpRate), text.Printable(t.Name))
	if why := t.Error + t.Stall; why != "" {
		line += "\n    " + text.Printable(why)
	}
	return line
}

func newListCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{Use: "list [TEXT]", Short: "List the daemon's torrents, or those whose names have TEXT", Args: cobra.MaximumNArgs(1)}
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) error {
		list, err := native.Get[[]torrentLine](ctx, daemon, "/torrents?"+url.Values{"q": args}.Encode())
		if err != nil {
			return err
		}
		return printAll(out, list)
	})
}

type removedLine struct {
	Event string `json:"event"`
	model.Removed
}

func (r removedLine) String() string { return text.Printable(r.Message) }

func newRemoveCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use: "remove INFOHASH...", Short: "Take torrents off the daemon's list",
		Long: "Take torrents off the daemon's list. The first 6 digits of an info-hash will do.", Args: someArgs("INFOHASH"),
	}
	deleteData := cmd.Flags().Bool("delete-data", false, "also delete their files, but none that has changed or that another torrent uses")
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) error {
		return forEach(out, args, func(arg string) (removedLine, error) {
			gone, err := native.Delete[model.Removed](ctx, daemon, fmt.Sprint(torrentPath(arg), "?delete_data=", *deleteData))
			return removedLine{"removed", gone}, err
		})
	})
}

func newPauseCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{Use: "pause INFOHASH...", Short: "Stop torrents of the daemon, and keep them", Args: someArgs("INFOHASH")}
	return changeEach(cmd, &model.Change{Paused: new(true)}, out)
}

func newResumeCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use: "resume INFOHASH...", Short: "Start torrents that are paused or have failed",
		Long: `Start torrents that are paused or have failed.

A torrent that has failed because a file that it made is gone or has changed fetches that
file again. The changed one is renamed to end in .old. Files that were there before the
torrent are only read, and a disk that is not mounted is waited for, unless --repair is given.`,
		Args: someArgs("INFOHASH"),
	}
	change := &model.Change{Paused: new(false)}
	cmd.Flags().BoolVar(&change.Repair, "repair", false, "fetch again every file that is gone or has changed, onto the disk that is there now")
	return changeEach(cmd, change, out)
}

// changeEach makes cmd send the same change for each torrent that its arguments name.
func changeEach(cmd *cobra.Command, change *model.Change, out *output) *cobra.Command {
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) error {
		return forEach(out, args, func(arg string) (torrentLine, error) {
			return native.Send[torrentLine](ctx, daemon, http.MethodPatch, torrentPath(arg), change)
		})
	})
}

type dashboardLink struct {
	URL string `json:"url"`
}

func (l dashboardLink) String() string { return l.URL }

func newDashboardCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use: "dashboard", Short: "Print the link to the daemon's dashboard",
		Long: "Print the link to the daemon's dashboard. It holds the token, so keep it to yourself.", Args: cobra.NoArgs,
	}
	return remote(cmd, func(_ context.Context, daemon *native.Client, _ []string) error {
		return out.print(dashboardLink{daemon.Base + "/#token=" + url.QueryEscape(daemon.Token)})
	})
}
