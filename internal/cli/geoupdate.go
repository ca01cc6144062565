package cli

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"hither/internal/agent"
	"hither/internal/base/atomicfile"
	"hither/internal/locate/geo"
	"hither/internal/store/statedir"
)

const (
	// defaultGeoURL gives both AS and country, in IPv4 and IPv6, with no account.
	defaultGeoURL    = "https://iptoasn.com/data/ip2asn-combined.tsv.gz"
	defaultGeoCredit = "Data from IPtoASN (iptoasn.com), under the Public Domain Dedication and License 1.0."

	// maxGeoShrink is the factor by which a new edition may have fewer entries.
	// Real ones change by a few percent, so beyond it the publisher's job broke.
	maxGeoShrink = 2
)

// A geoUpdate is the flags of geo update.
type geoUpdate struct {
	url, path, state, sha256 string
	force                    bool
}

func newGeoUpdateCommand(out *output) *cobra.Command {
	var u geoUpdate
	cmd := &cobra.Command{
		Use:   "update",
		Short: "Download an address database, check it and swap it in",
		Long: `Download an address database, check it and swap it in. It must be whole, load, and
have at least half the entries of the one that it replaces; otherwise the old file
stays. It goes in the state folder, where commands that have no --geo find it.

` + defaultGeoCredit,
		Example: `  hither geo update
  hither geo update --url https://ip-ranges.amazonaws.com/ip-ranges.json --out aws.json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return u.run(cmd.Context(), out) },
	}
	flags := cmd.Flags()
	flags.StringVar(&u.url, "url", defaultGeoURL, "download from `URL`")
	flags.StringVar(&u.path, "out", "", "write to `FILE`, not to the state folder")
	flags.StringVar(&u.state, "state", "", "keep state in `DIR` (default hither in your state folder)")
	flags.StringVar(&u.sha256, "sha256", "", "refuse a download whose SHA-256 is not `HEX`")
	flags.BoolVar(&u.force, "force", false, "download afresh, and replace a file that is much larger or is not a database")
	return cmd
}

// A geoUpdated is the result of geo update.
type geoUpdated struct {
	Event string `json:"event"` // updated or unchanged
	geoFile
	SHA256 string `json:"sha256"`
	Credit string `json:"credit,omitempty"`
}

func (r geoUpdated) String() string {
	return strings.TrimSpace(r.Event + " " + r.geoFile.String() + "\n" + r.Credit)
}

func (u geoUpdate) run(ctx context.Context, out *output) error {
	link, err := url.Parse(strings.TrimSpace(u.url))
	if err != nil || link.Host == "" || link.Scheme != "http" && link.Scheme != "https" {
		return usageErrorf("--url must start with https:// or http://; give a file that you have with --geo")
	}
	u.sha256 = strings.ToLower(strings.TrimSpace(u.sha256))
	if sum, err := hex.DecodeString(u.sha256); u.sha256 != "" && (err != nil || len(sum) != sha256.Size) {
		return usageErrorf("--sha256 %.80q is not 64 hexadecimal digits", u.sha256)
	}
	path, old, err := u.destination()
	if err != nil {
		return err
	}

	// Publishers put licence keys in the query or before the host.
	shown := (&url.URL{Scheme: link.Scheme, Host: link.Host, Path: link.Path}).String()
	origin := geoOrigin{Version: geoOriginVersion, URL: sha256Hex([]byte(link.String())), SHA256: sha256Hex(old.data)}
	if !u.force && old.Entries > 0 && cmp.Or(u.sha256, origin.SHA256) == origin.SHA256 {
		origin.recall(path)
	}
	data, err := origin.download(ctx, link.String())
	if errors.Is(err, errNotModified) {
		data = old.data
	} else if err != nil {
		return fmt.Errorf("cannot fetch %s: %w", shown, err)
	}
	if origin.SHA256 = sha256Hex(data); u.sha256 != "" && u.sha256 != origin.SHA256 {
		return fmt.Errorf("%s has SHA-256 %s, not the one given; check --sha256 against the publisher's", shown, origin.SHA256)
	}

	event, summary := "unchanged", old.Summary
	if old.Entries == 0 || !bytes.Equal(data, old.data) {
		if summary, err = u.check(shown, data, old.Entries); err != nil {
			return err
		}
		if err := atomicfile.Write(path, data, 0o666); err != nil {
			return err
		}
		event = "updated"
	}
	if err := origin.save(path); err != nil {
		out.notef("%v; the next update will download the whole file", err)
	}
	result := geoUpdated{Event: event, geoFile: describeGeo(out, path, summary), SHA256: origin.SHA256}
	if u.url == defaultGeoURL {
		result.Credit = defaultGeoCredit
	}
	return out.print(result)
}

// A geoEdition is the file that an update would replace. It has no entries if it
// is absent or does not load.
type geoEdition struct {
	geo.Summary
	data []byte
}

// destination makes the folder of the file to write, and reads what is there.
func (u geoUpdate) destination() (path string, old geoEdition, err error) {
	if path = cmp.Or(u.path, statedir.New(u.state).GeoPath()); path == "" {
		return "", old, errors.New("this user has no state folder; name one with --state, or a file with --out")
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return "", old, fmt.Errorf("cannot write %s: %w", path, err)
	}
	found, err := os.Lstat(path)
	switch {
	case err != nil:
		return path, old, nil // writing gives the error, if there is one
	case !found.Mode().IsRegular():
		return "", old, fmt.Errorf("%s is not a plain file; name one with --out", path)
	}
	if old.data, err = agent.ReadFile(path, geo.MaxSize); err == nil {
		old.Summary, err = geo.Check(path, bytes.NewReader(old.data))
	}
	if err != nil && u.path != "" && found.Size() > 0 && !u.force {
		return "", old, fmt.Errorf("%s exists and is not an address database; choose another --out, or replace it with --force", path)
	}
	return path, old, nil
}

// check fails unless data is fit to replace a database of oldEntries.
func (u geoUpdate) check(name string, data []byte, oldEntries int) (geo.Summary, error) {
	summary, err := geo.Check(name, bytes.NewReader(data))
	switch {
	case err != nil:
	case summary.CutOff:
		err = fmt.Errorf("%s is cut off; try again later", name)
	case summary.Entries*maxGeoShrink < oldEntries && !u.force:
		err = fmt.Errorf("%s has %d entries, and the file that it would replace has %d; try again later, or take it with --force",
			name, summary.Entries, oldEntries)
	}
	return summary, err
}

func sha256Hex(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }
