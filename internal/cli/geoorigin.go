package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"hither/internal/agent"
	"hither/internal/base/atomicfile"
	"hither/internal/locate/geo"
)

const (
	geoOriginVersion = 1
	geoOriginSuffix  = ".origin"
	maxGeoOriginSize = 1 << 20

	// geoTimeout is enough for a city database at one megabit a second.
	geoTimeout = 15 * time.Minute
)

var errNotModified = errors.New("not modified")

// A geoOrigin is kept beside a download, so that the next update can ask whether
// it has changed. It holds only while the URL and the file are the same.
type geoOrigin struct {
	Version      int    `json:"version"`
	URL          string `json:"url_sha256"`
	SHA256       string `json:"sha256"`
	ETag         string `json:"etag"`
	LastModified string `json:"last_modified"`
}

// recall takes the server's marks from the origin saved for path, if that holds.
func (o *geoOrigin) recall(path string) {
	var saved geoOrigin
	data, err := agent.ReadFile(path+geoOriginSuffix, maxGeoOriginSize)
	if err == nil && json.Unmarshal(data, &saved) == nil && saved.Version == o.Version && saved.URL == o.URL && saved.SHA256 == o.SHA256 {
		*o = saved
	}
}

func (o *geoOrigin) save(path string) error {
	data, err := json.Marshal(o)
	if err != nil {
		return err
	}
	return atomicfile.Write(path+geoOriginSuffix, data, 0o666)
}

// download returns the file and takes its marks, or returns errNotModified.
func (o *geoOrigin) download(ctx context.Context, link string) ([]byte, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, geoTimeout, fmt.Errorf("it did not arrive within %v", geoTimeout))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link, nil)
	if err != nil {
		return nil, agent.WithoutURL(err)
	}
	request.Header.Set("User-Agent", "hither")
	request.Header.Set("Accept-Encoding", "identity") // a published checksum is of the bytes as stored
	if o.ETag != "" {
		request.Header.Set("If-None-Match", o.ETag)
	} else if o.LastModified != "" {
		request.Header.Set("If-Modified-Since", o.LastModified)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, agent.WithoutURL(err)
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode == http.StatusNotModified && o.ETag+o.LastModified != "":
		return nil, errNotModified
	case response.StatusCode != http.StatusOK:
		return nil, fmt.Errorf("the server answered %.80s", response.Status)
	}
	o.ETag, o.LastModified = response.Header.Get("ETag"), response.Header.Get("Last-Modified")
	data, err := agent.ReadAtMost(response.Body, geo.MaxSize)
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the download was cut off; try again")
	}
	return data, err
}
