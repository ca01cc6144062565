package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/api/native"
	"hither/internal/base/text"
	"hither/internal/daemon/model"
	"hither/internal/engine"
	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/pull"
	"hither/internal/pull/source"
	"hither/internal/store/statedir"
)

// maxParallel keeps a pull within the connections that a daemon's API takes.
const maxParallel = 64

type pullFlags struct {
	dir, state, platform        string
	include, exclude, origins   []string
	parallel                    wholeNumber
	list, moveAside             bool
	anonymous, cloudCredentials bool
}

func newPullCommand(out *output) *cobra.Command {
	f := pullFlags{parallel: wholeNumber{pull.DefaultParallel, 1, maxParallel}}
	cmd := &cobra.Command{
		Use:   "pull SOURCE",
		Short: "Download a URL, a model, a bucket's folder or an image, through the fleet",
		Long: `Download a URL, a model, a bucket's folder or an image, through the fleet.

SOURCE is an http(s) URL, hf://[datasets/]ORG/REPO[@REV], s3://BUCKET/PREFIX or
oci://HOST/NAME:TAG. The bytes come through this host's daemon, and with no daemon
directly from the origin. Running the command again resumes or updates the files.

Credentials are found where curl, huggingface_hub, aws, docker and podman keep them.
A PATTERN is a file, a folder or a glob. A glob with no slash matches names at any depth.`,
		Example: `  hither pull hf://openai-community/gpt2 --dir gpt2 --include '*.json' --include '*.safetensors'
  hither pull s3://models/llama/v2 --dir /srv/llama
  hither pull oci://ghcr.io/team/app:v1 --dir app
  hither pull https://example.com/disk.img`,
		Args: oneArg("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error { return f.run(cmd, args[0], out) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVarP(&f.dir, "dir", "d", ".", "put the files in `DIR`")
	flags.StringArrayVar(&f.include, "include", nil, "fetch only the files that match `PATTERN`; may be repeated")
	flags.StringArrayVar(&f.exclude, "exclude", nil, "leave out the files that match `PATTERN`; may be repeated")
	flags.BoolVar(&f.list, "list", false, "only list the files that would be fetched")
	flags.BoolVar(&f.moveAside, "move-aside", false, "rename unrelated files that are in the way, instead of stopping")
	flags.StringVar(&f.platform, "platform", "", "take the image for `OS/ARCH[/VARIANT]` (default linux, on this processor)")
	flags.Var(&f.parallel, "parallel", "fetch this many files at once")
	flags.BoolVar(&f.anonymous, "anonymous", false, "look for no credentials")
	flags.BoolVar(&f.cloudCredentials, "cloud-credentials", false, "for S3, ask the cloud's metadata service for keys if there are no others")
	flags.StringArrayVar(&f.origins, "origin", nil, "call the server at `URL` without TLS if it starts with http://; may be repeated")
	flags.StringVar(&f.state, "state", "", "find the daemon, and remember what was pulled, in `DIR` (default hither in your state folder)")
	flags.Bool("offline", false, "contact only the source and where it leads, as pull always does")
	return cmd
}

// config checks the flags. It leaves the client, and the way to the fleet, to be filled in.
func (f *pullFlags) config(arg string, out *output) (cfg pull.Config, err error) {
	cfg = pull.Config{
		Listing: source.Config{Anonymous: f.anonymous, CloudCredentials: f.cloudCredentials},
		Include: f.include, Exclude: f.exclude, Parallel: int(f.parallel.value),
		Dir: f.dir, Records: statedir.New(f.state).PulledPath(), MoveAside: f.moveAside,
		Note: func(note string) { out.notef("%s", note) },
	}
	cfg.Source, err = source.Parse(arg)
	if err != nil {
		return cfg, usageError{err}
	}
	cfg.Listing.Platform, err = source.ParsePlatform(f.platform)
	if err != nil {
		return cfg, usageErrorf("--platform: %w", err)
	}
	if _, err := web.ParsePolicy(f.origins); err != nil {
		return cfg, usageError{err}
	}
	return cfg, nil
}

// A pullDaemon is a daemon that can read from origins.
type pullDaemon struct {
	client  *native.Client
	origins []string
	site    string
}

func (f *pullFlags) findDaemon(cmd *cobra.Command) (d pullDaemon, err error) {
	ctx, grace := cmd.Context(), daemonGrace
	if f.state == "" {
		grace = 0 // Many who pull run no daemon, and should not wait for one.
	}
	client, err := findDaemon(ctx, f.state, grace, cmd.ErrOrStderr())
	if errors.Is(err, native.ErrNoDaemon) {
		return d, errors.New("no daemon is running with this state folder")
	} else if err != nil {
		return d, err
	}
	origins, err := client.Origins(ctx)
	if err != nil {
		return d, err
	}
	summary, err := native.Get[model.Summary](ctx, client, "/summary")
	return pullDaemon{client, origins.Allowed, summary.Site}, err
}

func (f *pullFlags) run(cmd *cobra.Command, arg string, out *output) error {
	ctx, began := cmd.Context(), time.Now()
	cfg, err := f.config(arg, out)
	if err != nil {
		return err
	}
	daemon, err := f.findDaemon(cmd)
	if err == nil {
		cfg.Fleet, cfg.Listing.Fleet = daemon.client, daemon.client
	} else if !f.list && ctx.Err() == nil {
		out.notef("pulling directly from the origin, since %v", err)
	}
	policy, err := web.ParsePolicy(slices.Concat(f.origins, daemon.origins))
	if err != nil {
		return err
	}
	client := web.NewClient(web.ClientConfig{UserAgent: engine.ClientName, Policy: policy.Unrestricted()})
	defer client.CloseIdleConnections()
	cfg.Listing.Resolver = source.NewResolver(client, origin.Alone{})

	p := pull.New(cfg)
	if f.list {
		return listPull(ctx, p, out)
	}
	if err := followPull(ctx, p, out); errors.Is(err, context.Canceled) {
		return errors.New("interrupted; run the same command again to resume")
	} else if err != nil {
		return err
	}
	return out.print(newPulled(cfg.Source, p.Status(), daemon.site, time.Since(began)))
}

// A listedFile is a line of pull --list.
type listedFile struct {
	Path     string `json:"path"`
	Size     int64  `json:"size"` // It is -1 if the origin does not give it.
	Checksum string `json:"checksum,omitempty"`
}

func (f listedFile) String() string {
	size := "?"
	if f.Size >= 0 {
		size = formatBytes(f.Size)
	}
	return fmt.Sprintf("%9s  %s", size, text.Printable(f.Path))
}

func listPull(ctx context.Context, p *pull.Pull, out *output) error {
	files, err := p.List(ctx)
	if err != nil {
		return err
	}
	if out.streams != nil {
		out.streams.serving = false // These results are the command's purpose, so none may be dropped.
	}
	var lines []listedFile
	for _, f := range files {
		lines = append(lines, listedFile{f.Path, f.Size, f.Checksum.String()})
	}
	return printAll(out, lines)
}
