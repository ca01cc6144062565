package mirror

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strconv"
	"time"

	"hither/internal/origin"
)

// firstByteWait is how long the status waits for the first byte, so that an early failure can be an error
// status and not a cut body. It is well below the 10 s that huggingface_hub waits for a header.
const firstByteWait = 2 * time.Second

// serveObject answers a GET or a HEAD with an object, or with the range of it that is asked for. The header
// describes the object, and its ETag and Last-Modified decide conditional requests. If serveObject
// returns an error, it has neither written anything nor set a header.
func (s *server) serveObject(w http.ResponseWriter, r *http.Request, object origin.Object, header http.Header) error {
	size := object.Blob.Size
	p := planAnswer(r, header, size)
	if p.from == p.to || r.Method == http.MethodHead {
		p.writeHeader(w, header, size)
		return nil
	}
	err := s.servePart(w, r, object, header, p)
	if errors.Is(err, origin.ErrStartOver) {
		return s.servePart(w, r, object, header, plan{http.StatusOK, 0, size})
	}
	return err
}

func (s *server) servePart(w http.ResponseWriter, r *http.Request, object origin.Object, header http.Header, p plan) error {
	source, err := s.Fetcher.Open(r.Context(), object, p.from, p.to)
	if err != nil {
		return err
	}
	defer source.Close()
	body := readAhead(source)
	defer body.release()
	if err := body.failsWithin(firstByteWait); err != nil {
		return err
	}
	p.writeHeader(w, header, object.Blob.Size)
	s.send(w, r, object.Name, body)
	return nil
}

func (p plan) writeHeader(w http.ResponseWriter, described http.Header, size int64) {
	extendDeadline(w)
	h := w.Header()
	h.Set("Content-Type", "application/octet-stream")
	maps.Copy(h, described)
	h.Set("Accept-Ranges", "bytes")
	h.Set("Content-Length", strconv.FormatInt(p.to-p.from, 10))
	switch p.status {
	case http.StatusPartialContent:
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", p.from, p.to-1, size))
	case http.StatusRequestedRangeNotSatisfiable:
		h.Set("Content-Range", fmt.Sprintf("bytes */%d", size))
	}
	w.WriteHeader(p.status)
}
