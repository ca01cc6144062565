package geo

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"hither/internal/base/atomicfile"
	"hither/internal/base/unpack"
)

const (
	// validatorsSuffix names the file beside a database that holds its validators.
	validatorsSuffix  = ".origin"
	validatorsVersion = 1
	// maxValidatorsSize is far more than two headers take, and stops a wrong file from filling memory.
	maxValidatorsSize = 1 << 20
	// downloadTimeout is enough for a city database at one megabit a second.
	downloadTimeout = 15 * time.Minute
)

var errNotModified = errors.New("not modified")

// validators holds the HTTP headers with which the next update asks whether a download has
// changed. They apply only while the URL and the file have the same digests.
type validators struct {
	Version      int    `json:"version"`
	URLDigest    string `json:"url_sha256"`
	FileDigest   string `json:"sha256"`
	ETag         string `json:"etag"`
	LastModified string `json:"last_modified"`
}

// load takes the headers that were saved for the database at path, if they still apply.
func (v *validators) load(path string) {
	var saved validators
	data, err := readWhole(path+validatorsSuffix, maxValidatorsSize)
	if err != nil || json.Unmarshal(data, &saved) != nil {
		return
	}
	if saved.Version == v.Version && saved.URLDigest == v.URLDigest && saved.FileDigest == v.FileDigest {
		*v = saved
	}
}

func (v *validators) save(path string) error {
	data, err := json.Marshal(v)
	if err != nil {
		return err
	}
	return atomicfile.Write(path+validatorsSuffix, data, 0o666)
}

// download returns the file at link and puts its headers in v. It returns errNotModified if the
// server says that the headers in v are current.
func download(ctx context.Context, client *http.Client, link *url.URL, v *validators) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, downloadTimeout, fmt.Errorf("it did not arrive within %v", downloadTimeout))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link.String(), nil)
	if err != nil {
		return nil, withoutURL(err)
	}
	request.Header.Set("User-Agent", "hither")
	request.Header.Set("Accept-Encoding", "identity") // A published checksum covers the bytes as they are stored.
	if v.ETag != "" {
		request.Header.Set("If-None-Match", v.ETag)
	} else if v.LastModified != "" {
		request.Header.Set("If-Modified-Since", v.LastModified)
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode == http.StatusNotModified && v.ETag+v.LastModified != "":
		return nil, errNotModified
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("the server answered %.80s", response.Status)
	}
	v.ETag, v.LastModified = response.Header.Get("ETag"), response.Header.Get("Last-Modified")
	data, err := unpack.ReadAtMost(response.Body, MaxSize)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errors.New("the download was cut off; try again")
	}
	return data, err
}

// withoutURL keeps a licence key in the URL out of an error message.
func withoutURL(err error) error {
	if e, ok := errors.AsType[*url.Error](err); ok {
		return e.Err
	}
	return err
}
