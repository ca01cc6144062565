package cli

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"hither/internal/locate/geo"
	"hither/internal/store/statedir"
	"hither/internal/transport"
	"hither/internal/transport/failover"
)

// geoDialTimeout bounds the connection to a publisher, and its TLS handshake.
const geoDialTimeout = 30 * time.Second

// geoUpdateFlags holds the flags of geo update.
type geoUpdateFlags struct {
	url, path, state, sha256 string
	force                    bool
}

func newGeoUpdateCommand(out *output) *cobra.Command {
	var u geoUpdateFlags
	cmd := &cobra.Command{
		Use:   "update",
		Short: "Download an address database, check it and swap it in",
		Long: `Download an address database, check it and swap it in. It must be whole, load, and
have at least half the entries of the one that it replaces; otherwise the old file
stays. It goes in the state folder, where commands that have no --geo find it.

` + geo.DefaultCredit,
		Example: `  hither geo update
  hither geo update --url https://ip-ranges.amazonaws.com/ip-ranges.json --out aws.json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return u.run(cmd.Context(), out) },
	}
	flags := cmd.Flags()
	flags.StringVar(&u.url, "url", geo.DefaultURL, "download from `URL`")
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

// update checks the flags, and returns the update that they describe.
func (u geoUpdateFlags) update() (geo.Update, error) {
	link, err := url.Parse(strings.TrimSpace(u.url))
	if err != nil || link.Host == "" || link.Scheme != "http" && link.Scheme != "https" {
		return geo.Update{}, usageErrorf("--url must start with https:// or http://; give a file that you have with --geo")
	}
	digest := strings.ToLower(strings.TrimSpace(u.sha256))
	if sum, err := hex.DecodeString(digest); digest != "" && (err != nil || len(sum) != sha256.Size) {
		return geo.Update{}, usageErrorf("--sha256 %.80q is not 64 hexadecimal digits", digest)
	}
	path := cmp.Or(u.path, statedir.New(u.state).GeoPath())
	if path == "" {
		return geo.Update{}, errors.New("this user has no state folder; name one with --state, or a file with --out")
	}
	client := &http.Client{Transport: failover.New(transport.Dialer{}, geoDialTimeout).HTTPTransport()}
	return geo.Update{Client: client, URL: link, Path: path, OwnsPath: u.path == "", SHA256: digest, Force: u.force}, nil
}

func (u geoUpdateFlags) run(ctx context.Context, out *output) error {
	update, err := u.update()
	if err != nil {
		return err
	}
	defer update.Client.CloseIdleConnections()
	result, err := update.Run(ctx)
	if err != nil {
		return err
	}
	if result.Warning != nil {
		out.notef("%v", result.Warning)
	}
	printed := geoUpdated{Event: "unchanged", geoFile: describeGeo(out, update.Path, result.Summary), SHA256: result.SHA256}
	if result.Replaced {
		printed.Event = "updated"
	}
	if u.url == geo.DefaultURL {
		printed.Credit = geo.DefaultCredit
	}
	return out.print(printed)
}
