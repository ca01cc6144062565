package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/api/native"
	"hither/internal/base/text"
	"hither/internal/daemon/model"
)

type fileLine struct {
	model.File
	showURL bool
}

func (f fileLine) String() string {
	line := fmt.Sprintf("%-6s  %3d%%  %8s  %s", f.Priority, int(100*f.Progress), formatBytes(f.Size), text.Printable(f.Path))
	if f.showURL {
		line += "\n    " + f.URL
	}
	return line
}

func newFilesCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use: "files INFOHASH", Short: "List the files of one of the daemon's torrents",
		Example: `  hither files 3b2455 --urls    # a player can open each while it downloads`, Args: oneArg("INFOHASH"),
	}
	urls := cmd.Flags().Bool("urls", false, "show the URL that streams each")
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) error {
		files, err := native.Get[[]fileLine](ctx, daemon, torrentPath(args[0])+"/files")
		if err != nil {
			return err
		}
		for i := range files {
			files[i].URL, files[i].showURL = daemon.Base+files[i].URL, *urls
		}
		return printAll(out, files)
	})
}

func newPriorityCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use: "priority INFOHASH high|normal|low|skip PATTERN...", Short: "Choose which files of a torrent the daemon fetches, and which first",
		Long:    "Choose which files of a torrent the daemon fetches, and which first. A PATTERN is as for get --only.",
		Example: `  hither priority 3b2455 skip '*.bin' && hither priority 3b2455 high config.json`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) < 3 || !slices.Contains(agent.Priorities{agent.High, agent.Normal, agent.Low, agent.Skip}, agent.Priority(args[1])) {
				return errors.New("priority needs an INFOHASH, then high, normal, low or skip, and then a PATTERN")
			}
			return nil
		},
	}
	return remote(cmd, func(ctx context.Context, daemon *native.Client, args []string) error {
		line, err := native.Send[torrentLine](ctx, daemon, http.MethodPatch, torrentPath(args[0])+"/files", model.FileChange{Priority: agent.Priority(args[1]), Patterns: args[2:]})
		if err != nil {
			return err
		}
		return out.print(line)
	})
}
