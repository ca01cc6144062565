// Package source turns the name of a URL, a model, a bucket's folder or an image into a list of files.
//
// [Parse] reads the name, and [Source.List] asks the origin with the user's own credentials. Each
// [File] gives a [Locator], which a [Resolver] in this process or in a daemon turns into the object
// that has the file's bytes.
package source

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"hither/internal/content"
	web "hither/internal/origin/http"
	"hither/internal/store/pulled"
	"hither/internal/transport"
)

// A Source is something that can be pulled.
type Source interface {
	// String returns the source's name, which holds no credential.
	String() string
	// List asks the origin which files the source has now.
	List(ctx context.Context, cfg Config) (Listing, error)
}

// Config says how a source is listed.
type Config struct {
	Resolver
	// Fleet, if it is set, is asked about tags and revisions before the origin is.
	Fleet Asker
	// Dialer reaches the services that give out temporary credentials.
	Dialer transport.Dialer
	// Platform chooses among the images that have one name.
	Platform Platform
	// Anonymous has no credentials looked for. CloudCredentials lets the cloud's metadata service be asked for some.
	Anonymous, CloudCredentials bool
}

// A Listing is the files of one version of a source.
type Listing struct {
	Files []File
	// Indivisible says that the files are of no use unless all are there.
	Indivisible bool
}

// A File is one version of one file of a source.
type File struct {
	pulled.File
	// Locate returns where the bytes are, with credentials that are good now. It is nil if the bytes
	// are in Data. Such a file may describe those before it in the listing, so it should be written after them.
	Locate func(context.Context) (Locator, error)
	Data   []byte
}

// fileOf returns a file whose bytes are at hand.
func fileOf(path string, data []byte) File {
	sum := sha256.Sum256(data)
	return File{File: checked(path, int64(len(data)), content.Checksum{Algorithm: content.SHA256, Hex: hex.EncodeToString(sum[:])}), Data: data}
}

// checked describes a file whose checksum is its version.
func checked(path string, size int64, sum content.Checksum) pulled.File {
	return pulled.File{Path: path, Size: size, Version: sum.String(), Checksum: sum}
}

// at returns the Locate of a file whose locator does not expire.
func at(l Locator) func(context.Context) (Locator, error) {
	return func(context.Context) (Locator, error) { return l, nil }
}

// Parse reads a source's name. Its errors quote no credential.
func Parse(name string) (Source, error) {
	name = strings.TrimSpace(name)
	scheme, rest, _ := strings.Cut(name, "://")
	switch strings.ToLower(scheme) {
	case "http", "https":
		return parseURL(name)
	case "hf":
		return parseRepo(rest)
	case "s3":
		return parsePrefix(rest)
	case "oci":
		return parseImage(rest)
	}
	return nil, errors.New("SOURCE must be an http(s) URL, hf://ORG/REPO[@REV], s3://BUCKET/PREFIX or oci://HOST/NAME:TAG; for a torrent, use hither get")
}

// withLoginAdvice adds the way out to an error that other credentials might cure.
func withLoginAdvice(err error, advice string) error {
	refusal, refused := errors.AsType[*web.Refusal](err)
	if refused && (refusal.Status == http.StatusUnauthorized || refusal.Status == http.StatusForbidden) {
		return fmt.Errorf("%w; %s", err, advice)
	}
	return err
}
