package mirror

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strconv"

	"hither/internal/origin"
	"hither/internal/origin/hub"
)

const (
	// downloadMark is the query of the URL that a HEAD sends the client to. Only a download to a file
	// asks for that URL. HfFileSystem's readers do not, and take any body for the range that they asked for.
	downloadMark = "whole-file"
	// maxPlainDownload is the size above which huggingface_hub refuses a file that is not on Xet,
	// if a HEAD has told it the size.
	maxPlainDownload = 50_000_000_000
)

var (
	libraryVersion = regexp.MustCompile(`\bhf_hub/(\d{1,4})\.(\d{1,4})`)
	// From the version startsOverSince on, huggingface_hub empties its file if it asks for a range and gets the whole.
	startsOverSince = []int{1, 5}
)

// serveHubFile answers for one file of a repository. huggingface_hub checks nothing but a file's size,
// so here the mirror alone stands between a wrong byte and the user.
func (s *server) serveHubFile(w http.ResponseWriter, r *http.Request, h hub.Hub, ref hub.Ref) error {
	file, err := h.File(r.Context(), ref)
	if err != nil {
		return err
	}
	object, size := file.Object, file.Object.Blob.Size
	header := http.Header{}
	header.Set("X-Repo-Commit", file.Ref.Revision)
	header.Set("ETag", strconv.Quote(cmp.Or(file.ETag, object.Blob.ID.String())))
	header.Set("Content-Type", cmp.Or(file.ContentType, "application/octet-stream"))
	if r.Method == http.MethodHead {
		// The client GETs this, whatever the status. If it asked for a branch again, it could be
		// given a later commit's bytes, and would keep them under this commit's ETag.
		header.Set("Location", endpointOf(r)+file.Ref.URLPath()+"?"+downloadMark)
		if size > maxPlainDownload && libraryVersion.MatchString(r.UserAgent()) {
			maps.Copy(w.Header(), header)
			return nil
		}
	}
	header.Set("X-Linked-Etag", header.Get("ETag"))
	header.Set("X-Linked-Size", strconv.FormatInt(size, 10))
	p := planAnswer(r, header, size)
	if r.Method == http.MethodHead || p.status != http.StatusPartialContent || p.to-p.from == size {
		return s.serveObject(w, r, object, header)
	}
	return s.serveHubRange(w, r, object, header, p)
}

// serveHubRange answers with a part of a file, unless the client may already hold a wrong part. No
// checksum covers a file that is put together from several answers. So a download that can start over
// always does, which costs little, since what it had comes from this host's store.
func (s *server) serveHubRange(w http.ResponseWriter, r *http.Request, object origin.Object, header http.Header, p plan) error {
	isDownload := r.URL.Query().Has(downloadMark) && p.to == object.Blob.Size
	if !isDownload || !canStartOver(r) {
		err := s.servePart(w, r, object, header, p)
		if !errors.Is(err, origin.ErrStartOver) {
			return err
		}
	}
	if !isDownload {
		return errorf(http.StatusBadGateway, "%s came with wrong bytes not long ago, so no part of it is served; download the whole file again", object.Name)
	}
	// A client that cannot start over appends this, and then fails its check of the size.
	return s.servePart(w, r, object, header, plan{http.StatusOK, 0, object.Blob.Size})
}

func canStartOver(r *http.Request) bool {
	match := libraryVersion.FindStringSubmatch(r.UserAgent())
	if match == nil {
		return false
	}
	version := make([]int, len(startsOverSince))
	for i := range version {
		version[i], _ = strconv.Atoi(match[i+1]) // The pattern allows only numbers that fit.
	}
	return slices.Compare(version, startsOverSince) >= 0
}
