package geo

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"

	"hither/internal/base/atomicfile"
	"hither/internal/base/unpack"
)

const (
	// DefaultURL names a database that gives both AS and country, in IPv4 and IPv6, and needs no account.
	DefaultURL = "https://iptoasn.com/data/ip2asn-combined.tsv.gz"
	// DefaultCredit names the publisher and the licence of the database at DefaultURL.
	DefaultCredit = "Data from IPtoASN (iptoasn.com), under the Public Domain Dedication and License 1.0."
	// maxShrink is the factor by which a new edition may have fewer entries than the old one. Real
	// editions differ by a few percent, so a greater loss means that the publisher's job broke.
	maxShrink = 2
)

// An Update downloads a database, checks it, and replaces a file with it. If any step fails, the
// old file stays.
type Update struct {
	Client *http.Client
	URL    *url.URL
	Path   string
	// OwnsPath says that Hither chose the path, so that a file there which is not a database is a
	// damaged download, and may be replaced.
	OwnsPath bool
	// SHA256, if set, is the digest that the download must have, in lower-case hexadecimal.
	SHA256 string
	// Force downloads afresh, and replaces even a file that is much larger or is not a database.
	Force bool
}

// An UpdateResult describes the file after an update.
type UpdateResult struct {
	Summary
	SHA256   string
	Replaced bool
	// Warning, if set, is a failure that did no harm to the database.
	Warning error
}

// Run carries out the update.
func (u Update) Run(ctx context.Context) (UpdateResult, error) {
	old, err := u.prepare()
	if err != nil {
		return UpdateResult{}, err
	}
	known := validators{Version: validatorsVersion, URLDigest: sha256Hex([]byte(u.URL.String())), FileDigest: sha256Hex(old.data)}
	if !u.Force && old.Entries > 0 && u.accepts(known.FileDigest) {
		known.load(u.Path)
	}
	data, err := download(ctx, u.Client, u.URL, &known)
	if errors.Is(err, errNotModified) {
		data = old.data
	} else if err != nil {
		return UpdateResult{}, fmt.Errorf("cannot fetch %s: %w", u.shownURL(), err)
	}
	known.FileDigest = sha256Hex(data)
	if !u.accepts(known.FileDigest) {
		return UpdateResult{}, fmt.Errorf("%s has SHA-256 %s, not the one given; check --sha256 against the publisher's", u.shownURL(), known.FileDigest)
	}

	result := UpdateResult{Summary: old.Summary, SHA256: known.FileDigest, Replaced: old.Entries == 0 || !bytes.Equal(data, old.data)}
	if result.Replaced {
		result.Summary, err = u.replace(old, data)
		if err != nil {
			return UpdateResult{}, err
		}
	}
	if err := known.save(u.Path); err != nil {
		result.Warning = fmt.Errorf("%w; the next update will download the whole file", err)
	}
	return result, nil
}

func (u Update) accepts(digest string) bool { return u.SHA256 == "" || u.SHA256 == digest }

// shownURL leaves out the query and the user, where publishers put licence keys.
func (u Update) shownURL() string {
	return (&url.URL{Scheme: u.URL.Scheme, Host: u.URL.Host, Path: u.URL.Path}).String()
}

// An edition is the file that an update would replace. It has no entries if it is absent or does
// not load.
type edition struct {
	Summary
	data []byte
}

// prepare makes the folder of the file to write, and reads the file that is there.
func (u Update) prepare() (old edition, err error) {
	if err := os.MkdirAll(filepath.Dir(u.Path), 0o777); err != nil {
		return old, fmt.Errorf("cannot write %s: %w", u.Path, err)
	}
	found, err := os.Lstat(u.Path)
	switch {
	case err != nil:
		return old, nil // If the cause is not a missing file, writing will report it.
	case !found.Mode().IsRegular():
		return old, fmt.Errorf("%s is not a plain file; name one with --out", u.Path)
	}
	old.data, err = readWhole(u.Path, MaxSize)
	if err == nil {
		old.Summary, err = Check(u.Path, bytes.NewReader(old.data))
	}
	if err != nil && found.Size() > 0 && !u.OwnsPath && !u.Force {
		return old, fmt.Errorf("%s exists and is not an address database; choose another --out, or replace it with --force", u.Path)
	}
	return old, nil
}

// replace writes data in place of old, if it is a whole database of a plausible size.
func (u Update) replace(old edition, data []byte) (Summary, error) {
	summary, err := Check(u.shownURL(), bytes.NewReader(data))
	switch {
	case err != nil:
		return summary, err
	case summary.CutOff:
		return summary, fmt.Errorf("%s is cut off; try again later", u.shownURL())
	case summary.Entries*maxShrink < old.Entries && !u.Force:
		return summary, fmt.Errorf("%s has %d entries, and the file that it would replace has %d; try again later, or take it with --force",
			u.shownURL(), summary.Entries, old.Entries)
	}
	return summary, atomicfile.Write(u.Path, data, 0o666)
}

func readWhole(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return unpack.ReadAtMost(f, limit)
}

func sha256Hex(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }
