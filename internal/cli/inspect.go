package cli

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/base/text"
)

func newInspectCommand(out *output) *cobra.Command {
	return &cobra.Command{
		Use:   "inspect SOURCE",
		Short: "Show what a torrent or magnet link holds",
		Long: `Show what a torrent or magnet link holds. SOURCE is a v1, v2 or hybrid torrent
file, its http(s) URL, a magnet link or an info-hash. No peer is asked, so a
magnet link shows only what is written in it.`,
		Example: `  hither inspect photos.torrent
  hither inspect --json photos.torrent | jq -r '.files[].path'`,
		Args: oneArg("SOURCE"),
		RunE: func(cmd *cobra.Command, args []string) error {
			src, err := agent.ReadSource(cmd.Context(), args[0])
			if err != nil {
				return err
			}
			return out.print(inspect(src))
		},
	}
}

// An inspection is what inspect prints. In its JSON, whatever the source does not say is null
// or an empty list. Pad files are left out.
type inspection struct {
	Name        *string         `json:"name"`
	InfoHash    *string         `json:"infohash"`
	InfoHashV2  *string         `json:"infohash_v2"`
	PieceLength *int64          `json:"piece_length"`
	Size        *int64          `json:"size"`
	Files       []inspectedFile `json:"files"`
	Trackers    []string        `json:"trackers"`
	WebSeeds    []string        `json:"web_seeds"`
	Private     bool            `json:"private"`

	comment, magnet string
}

type inspectedFile struct {
	Path string `json:"path"`
	Size int64  `json:"size"`
}

// inspect arranges what a source says for printing.
func inspect(src agent.Source) inspection {
	m := src.Magnet // A torrent file has its own link here, with the same name, trackers and web seeds.
	in := inspection{Files: []inspectedFile{}, Trackers: append([]string{}, m.Trackers...), WebSeeds: append([]string{}, m.WebSeeds...), magnet: m.String()}
	if t := src.Torrent; t != nil {
		in.PieceLength, in.Size, in.Private, in.comment = &t.Info.PieceLength, new(t.Info.Size()), t.Info.Private, t.Comment
		for _, f := range t.Info.Files {
			if !f.Pad {
				in.Files = append(in.Files, inspectedFile{strings.Join(f.Path, "/"), f.Size})
			}
		}
	}
	if m.Name != "" {
		in.Name = &m.Name
	}
	if !m.Hash.IsZero() {
		in.InfoHash = new(m.Hash.String())
	}
	if !m.HashV2.IsZero() {
		in.InfoHashV2 = new(m.HashV2.String())
	}
	return in
}

func (in inspection) String() string {
	var lines []string
	add := func(label string, values ...string) {
		for _, value := range values {
			lines = append(lines, fmt.Sprintf("%-14s%s", label, text.Printable(value)))
			label = ""
		}
	}
	addKnown := func(label string, value *string) {
		if value != nil && *value != "" {
			add(label, *value)
		}
	}
	addKnown("Name", in.Name)
	addKnown("Info-hash", in.InfoHash)
	addKnown("Info-hash v2", in.InfoHashV2)
	if in.Size != nil {
		add("Size", fmt.Sprintf("%s (%s bytes)", formatBytes(*in.Size), humanize.Comma(*in.Size)))
		add("Piece length", formatBytes(*in.PieceLength))
	}
	if in.Private {
		add("Private", "yes")
	}
	addKnown("Comment", &in.comment)
	add("Trackers", in.Trackers...)
	add("Web seeds", in.WebSeeds...)
	add("Magnet link", in.magnet)
	files := make([]string, len(in.Files))
	for i, f := range in.Files {
		files[i] = fmt.Sprintf("%8s  %s", formatBytes(f.Size), f.Path)
	}
	add("Files", files...)
	return strings.Join(lines, "\n")
}
