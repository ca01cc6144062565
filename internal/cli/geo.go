package cli

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"hither/internal/base/text"
	"hither/internal/locate/geo"
)

func newGeoCommand(out *output) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "geo",
		Short: "Download and check address databases",
		Long: `Download and check the files that --geo takes, which say what network and country
an address is in. These are recognised by content, compressed or not:

  MaxMind-format databases   ASN, ISP, country or city
  cloud ranges               AWS's ip-ranges.json, Google's cloud.json
  RFC 8805 geofeeds          192.0.2.0/24,US,US-WA,Seattle,
  address ranges             192.0.2.0,192.0.2.255,64500,Example
  prefix-to-AS tables        192.0.2.0/24 64500`,
		Example: `  hither geo update
  hither geo check GeoLite2-ASN.mmdb ip-ranges.json`,
		Args:                       noUnknownCommand,
		RunE:                       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SuggestionsMinimumDistance: 2,
	}
	cmd.AddCommand(newGeoUpdateCommand(out), newGeoCheckCommand(out))
	return cmd
}

func newGeoCheckCommand(out *output) *cobra.Command {
	return &cobra.Command{
		Use:   "check FILE...",
		Short: "Show what address databases hold, and name their bad rows",
		Long: `Read each FILE as --geo would, print its format and size, and name the rows that
are left out. The status is 1 if --geo would refuse one of the files.`,
		Example: `  hither geo check GeoLite2-ASN.mmdb geofeed.csv`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 {
				return errors.New("check needs a FILE")
			}
			return nil
		},
		RunE: func(_ *cobra.Command, paths []string) error { return checkGeoFiles(out, paths) },
	}
}

// checkGeoFiles goes on past a file that fails, and returns the last such error.
func checkGeoFiles(out *output, paths []string) (failure error) {
	for _, path := range paths {
		summary, err := geo.CheckFile(path)
		if err != nil {
			if failure != nil {
				out.notef("hither: %v", failure)
			}
			failure = err
		} else if err := out.print(describeGeo(out, path, summary)); err != nil {
			return err
		}
	}
	return failure
}

// A geoFile describes an address database.
type geoFile struct {
	Path      string `json:"path"`
	Format    string `json:"format"`
	Entries   int    `json:"entries"`
	Networks  int    `json:"networks"`
	Countries int    `json:"countries"`
	Skipped   int    `json:"skipped"`
	CutOff    bool   `json:"cut_off"`
}

// describeGeo also notes the summary's warnings.
func describeGeo(out *output, path string, s geo.Summary) geoFile {
	for _, warning := range slices.Concat(s.Warnings, s.Implausible) {
		out.notef("%s", warning)
	}
	return geoFile{path, s.Format, s.Entries, s.Networks, s.Countries, s.Skipped, s.CutOff}
}

func (f geoFile) String() string {
	line := f.Path + ": " + f.Format
	add := func(n int, one, many string) {
		if n > 0 {
			line += fmt.Sprintf(", %s %s", humanize.Comma(int64(n)), english.PluralWord(n, one, many))
		}
	}
	add(f.Entries, "entry", "entries")
	add(f.Networks, "network", "networks")
	add(f.Countries, "country", "countries")
	add(f.Skipped, "row left out", "rows left out")
	return text.Printable(line)
}
