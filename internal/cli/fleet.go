package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/api/native"
	"hither/internal/base/atomicfile"
	"hither/internal/base/text"
	"hither/internal/core/place"
	"hither/internal/daemon/model"
	"hither/internal/fleet/keys"
)

func newFleetCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fleet",
		Short: "List the live members of the daemon's fleet, or make a key for one",
		Long: `List the live members of the daemon's fleet, this host included.

A fleet is the hosts that hold one key. They find each other through --join, and
share content with nobody else.`,
		Example: `  hither fleet key fleet.key
  hither daemon --fleet-key fleet.key --join 10.0.1.5:6881
  hither fleet`,
		Args:                       noUnknownCommand,
		SuggestionsMinimumDistance: 2,
	}
	cmd.AddCommand(newFleetKeyCommand(out))
	return remote(cmd, func(ctx context.Context, daemon *native.Client, _ []string) error {
		fleet, err := native.Get[model.Fleet](ctx, daemon, "/fleet")
		if err != nil {
			return err
		}
		if !fleet.On {
			return errors.New("the daemon is in no fleet; start it with --fleet-key FILE and --join HOST:PORT")
		}
		if fleet.JoinError != "" {
			out.notef("the daemon cannot join %s", fleet.JoinError)
		}
		if fleet.KeyError != "" {
			out.notef("the daemon still uses its old keys: %s", fleet.KeyError)
		}
		return printAll(out, memberLines(fleet.Members))
	})
}

type memberLine struct {
	model.Member
	addressWidth, siteWidth int
}

func memberLines(members []model.Member) []memberLine {
	var widths memberLine
	for _, m := range members {
		widths.addressWidth, widths.siteWidth = max(widths.addressWidth, len(m.Address)), max(widths.siteWidth, len(m.Site))
	}
	lines := make([]memberLine, len(members))
	for i, m := range members {
		lines[i] = memberLine{m, widths.addressWidth, widths.siteWidth}
	}
	return lines
}

// fleetDistances has what a fleet calls the tiers. The others are another network.
var fleetDistances = map[string]string{
	place.PoP.String(): "same zone", place.Area.String(): "same region", place.Network.String(): "another region",
}

func (l memberLine) String() string {
	distance, link := cmp.Or(fleetDistances[l.Tier], "another network"), "not linked"
	if l.Self {
		distance, link = "this host", ""
	}
	switch {
	case l.RTT > 0:
		link = fmt.Sprintf("%.2f ms", l.RTT)
	case l.Linked:
		link = "linked"
	}
	line := fmt.Sprintf("%-*s  %-*s  %-15s  %s", l.addressWidth, l.Address, l.siteWidth, l.Site, distance, link)
	return text.Printable(strings.TrimSpace(line))
}

func newFleetKeyCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "key [FILE]",
		Short: "Make a fleet's key, or rotate it",
		Long: `Make a fleet's key, in a new FILE that only you can read, or on standard output.

To rotate a key with no downtime, take these steps in order. After each, copy FILE to
every member. Members read it again within a few seconds.

  --rotate add      adds a new secret, which members accept and do not use yet
  --rotate use      puts that secret first, so that members use it
  --rotate retire   removes the other secrets, and shuts out whoever has only those`,
		Example: `  hither fleet key fleet.key
  hither fleet key fleet.key --rotate add`,
		Args: cobra.MaximumNArgs(1),
	}
	step := cmd.Flags().String("rotate", "", "take this `STEP` of a rotation in FILE: add, use or retire")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		switch {
		case *step != "":
			return rotateKey(args, keys.Step(*step), out)
		case len(args) == 0:
			return out.print(secretLine{keys.NewSecret()})
		}
		err := atomicfile.Create(args[0], []byte(keys.NewSecret()+"\n"), 0o600)
		if errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists, and may be a fleet's only key; choose another name, or rotate it with --rotate add", args[0])
		}
		if err != nil {
			return err
		}
		return out.print(keyFileLine{Event: "key", Path: args[0]})
	}
	return cmd
}

func rotateKey(args []string, step keys.Step, out *output) error {
	if !slices.Contains(keys.Steps, step) || len(args) == 0 {
		return usageErrorf("--rotate needs a step, which is add, use or retire, and the key's FILE")
	}
	if err := keys.Rotate(args[0], step); err != nil {
		return err
	}
	return out.print(keyFileLine{"key", args[0], step})
}

type secretLine struct {
	Secret string `json:"secret"`
}

func (l secretLine) String() string { return l.Secret }

type keyFileLine struct {
	Event string    `json:"event"`
	Path  string    `json:"path"`
	Step  keys.Step `json:"step,omitempty"`
}

var keyFileTexts = map[keys.Step]string{
	"":          "Wrote a new key to %s. Copy it to each host, and name it there with --fleet-key.",
	keys.Add:    "Added a secret to %s. Copy the file to every member, and then run this with --rotate use.",
	keys.Use:    "Put the last secret of %s first. Copy the file to every member, and then run this with --rotate retire.",
	keys.Retire: "Removed all but the first secret of %s. Copy the file to every member.",
}

func (l keyFileLine) String() string {
	return text.Printable(fmt.Sprintf(keyFileTexts[l.Step], l.Path))
}
