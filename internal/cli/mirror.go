package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"regexp"
	"strings"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"hither/internal/base/text"
	"hither/internal/runtimes"
)

// usualMirror is the address that the manual gives the mirror.
const usualMirror = "127.0.0.1:6882"

var nameAndPort = regexp.MustCompile(`^[a-z][a-z0-9.-]*:[1-9][0-9]{0,4}$`)

func newMirrorCommand(out *output) *cobra.Command {
	setup := &cobra.Command{
		Use:   "setup",
		Short: "Point containerd or podman at the mirror, or undo that",
		Long: `Edit a container runtime's configuration, so that it asks this host's mirror first, and
the registry itself if the mirror fails. Your own settings stay, and --undo takes ours out.`,
		Example: `  sudo hither mirror setup containerd
  hither mirror setup podman docker.io registry.example`,
		Args:                       noUnknownCommand,
		RunE:                       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SuggestionsMinimumDistance: 2,
	}
	setup.AddCommand(newSetupContainerdCommand(out), newSetupPodmanCommand(out))
	cmd := &cobra.Command{
		Use:   "mirror",
		Short: "Set up programs to pull through the daemon's mirror",
		Long:  `Set up programs to pull through the mirror that hither daemon --mirror serves.`,
		Example: `  sudo hither mirror setup containerd
  sudo hither mirror setup containerd --undo`,
		Args:                       noUnknownCommand,
		RunE:                       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SuggestionsMinimumDistance: 2,
	}
	cmd.AddCommand(setup)
	return cmd
}

func newSetupContainerdCommand(out *output) *cobra.Command {
	var flags setupFlags
	var containerd runtimes.Containerd
	cmd := &cobra.Command{
		Use:   "containerd [REGISTRY...]",
		Short: "Add the mirror to containerd's hosts.toml files",
		Long: `Put the mirror first in the hosts.toml of each REGISTRY. With none, it goes in _default,
which holds for every registry that has no folder of its own. containerd needs no restart.`,
		Example: `  sudo hither mirror setup containerd
  sudo hither mirror setup containerd docker.io registry.example:5000
  sudo hither mirror setup containerd --undo`,
		RunE: func(_ *cobra.Command, args []string) error { return flags.run(containerd, args, out) },
	}
	flags.register(cmd.Flags())
	registerContainerdFlags(cmd.Flags(), &containerd)
	return cmd
}

func registerContainerdFlags(flags *pflag.FlagSet, c *runtimes.Containerd) {
	flags.StringVar(&c.HostsDir, "hosts-dir", "", "containerd has its registries' folders in `DIR` (default its config_path, or "+runtimes.DefaultHostsDir+")")
	flags.StringVar(&c.ConfigFile, "containerd-config", runtimes.DefaultContainerdConfig, "read containerd's config_path from `FILE`")
}

func newSetupPodmanCommand(out *output) *cobra.Command {
	var flags setupFlags
	var confDir string
	cmd := &cobra.Command{
		Use:   "podman [REGISTRY...]",
		Short: "Add the mirror to the registries.conf of podman, CRI-O and skopeo",
		Long: `Write a drop-in file for registries.conf that puts the mirror first for each REGISTRY.
podman has no setting for all registries, so with none the first run covers these:

  ` + strings.Join(runtimes.PublicRegistries, " "),
		Example: `  hither mirror setup podman
  hither mirror setup podman registry.example:5000
  hither mirror setup podman --undo`,
		RunE: func(_ *cobra.Command, args []string) error {
			if confDir == "" {
				confDir = runtimes.DefaultConfDir()
			}
			return flags.run(runtimes.Podman{ConfDir: confDir}, args, out)
		},
	}
	flags.register(cmd.Flags())
	registerPodmanFlags(cmd.Flags(), &confDir)
	return cmd
}

func registerPodmanFlags(flags *pflag.FlagSet, confDir *string) {
	flags.StringVar(confDir, "conf-dir", "", "podman has its drop-in files in `DIR` (default registries.conf.d, in /etc/containers for root, and otherwise in ~/.config/containers)")
}

type setupFlags struct {
	mirror string
	undo   bool
}

func (f *setupFlags) register(flags *pflag.FlagSet) {
	flags.SortFlags = false
	flags.StringVar(&f.mirror, "mirror", usualMirror, "the mirror is at `ADDR:PORT`")
	flags.BoolVar(&f.undo, "undo", false, "take the mirror out again, for each REGISTRY or else for all")
}

// mirrorToCall returns the address at which to call a mirror, given the one at which it listens.
func mirrorToCall(flag string) (string, error) {
	written := strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(flag)), "http://"), "/")
	if strings.HasPrefix(written, ":") {
		written = "127.0.0.1" + written
	}
	addr, err := netip.ParseAddrPort(written)
	switch {
	case err != nil && nameAndPort.MatchString(written):
		return written, nil
	case err != nil || addr.Port() == 0 || addr.Addr().Zone() != "":
		return "", usageErrorf("--mirror %.80q is not ADDR:PORT; write it like %s", flag, usualMirror)
	case addr.Addr().IsUnspecified():
		return fmt.Sprintf("127.0.0.1:%d", addr.Port()), nil
	}
	return addr.String(), nil
}

func (f *setupFlags) run(runtime runtimes.Runtime, args []string, out *output) error {
	registries, err := runtimes.ParseRegistries(args)
	if err != nil {
		return usageError{err}
	}
	mirror, err := mirrorToCall(f.mirror)
	if err != nil {
		return err
	}
	var plan runtimes.Plan
	if f.undo {
		mirror = ""
		plan, err = runtime.Remove(registries)
	} else {
		plan, err = runtime.Add(mirror, registries)
	}
	if err != nil {
		return withRootHint(fmt.Errorf("nothing was changed: %w", err))
	}
	for _, change := range plan.Changes {
		if err := change.Apply(); err != nil {
			return withRootHint(err)
		}
		if err := out.print(setupLine{"file", change.Action, change.Path, change.Registries, mirror, change.KeptAs}); err != nil {
			return err
		}
	}
	if len(plan.Changes) == 0 {
		out.notef("there was nothing to change for %s", runtime.Name())
	}
	for _, note := range plan.Notes {
		out.notef("%s", note)
	}
	return nil
}

func withRootHint(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; run the command as root", err)
	}
	return err
}

type setupLine struct {
	Event      string          `json:"event"`
	Action     runtimes.Action `json:"action"`
	Path       string          `json:"path"`
	Registries []string        `json:"registries"`
	Mirror     string          `json:"mirror,omitempty"`
	KeptAs     string          `json:"kept_as,omitempty"`
}

func (l setupLine) String() string {
	registries := listRegistries(l.Registries)
	route := fmt.Sprintf("Pulls from %s try the mirror at %s first.", registries, l.Mirror)
	if l.Mirror == "" {
		route = fmt.Sprintf("Pulls from %s still try the mirror first.", registries)
	}
	var line string
	switch l.Action {
	case runtimes.Created:
		line = fmt.Sprintf("Wrote %s. %s", l.Path, route)
	case runtimes.Updated:
		line = fmt.Sprintf("Changed %s. %s", l.Path, route)
	case runtimes.Unchanged:
		line = fmt.Sprintf("%s needs no change. %s", l.Path, route)
	case runtimes.Restored:
		line = fmt.Sprintf("Took the mirror out of %s, and kept the rest.", l.Path)
	case runtimes.Deleted:
		line = fmt.Sprintf("Deleted %s, which held nothing but the mirror.", l.Path)
	case runtimes.SetAside:
		line = fmt.Sprintf("Renamed %s to %s, which podman does not read, since it has your edits.", l.Path, l.KeptAs)
	}
	return text.Printable(line)
}

func listRegistries(registries []string) string {
	return strings.ReplaceAll(english.OxfordWordSeries(registries, "and"), runtimes.AnyRegistry, "any registry without a folder of its own")
}
