package mirror

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"hither/internal/content"
	"hither/internal/origin"
)

const (
	// firstByteWait is how long the status waits for the first byte, so that an early failure can be an error
	// status and not a cut body. It is well below the 30 s that containerd waits for a header.
	firstByteWait = 20 * time.Second
	// checkBusyEvery is how often that wait looks whether the origin is busy. Until then a member may bring the byte.
	checkBusyEvery = time.Second
)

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
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	source, err := s.Fetcher.Open(ctx, s.busy.watch(object), p.from, p.to)
	if err != nil {
		return err
	}
	defer source.Close()
	body := readAhead(source)
	defer body.release()
	if err := s.awaitFirstByte(body, object.Blob.ID, patienceOf(r)); err != nil {
		cancel() // The first read may still be waiting.
		return err
	}
	p.writeHeader(w, header, object.Blob.Size)
	s.send(w, r, object.Name, body)
	return nil
}

// patienceOf returns how long the status of an answer may wait for its first byte.
func patienceOf(r *http.Request) time.Duration {
	if isForHub(r) {
		return hubPatience
	}
	return firstByteWait
}

// awaitFirstByte returns the error of a body's first read, or that of an origin which stays busy for longer
// than our patience. It returns nil once the read has brought bytes, or if they are merely slow.
func (s *server) awaitFirstByte(b *body, blob content.ID, patience time.Duration) error {
	for patience > 0 {
		select {
		case <-b.begun:
			if errors.Is(b.err, io.EOF) {
				return nil
			}
			return b.err
		case <-time.After(checkBusyEvery):
		}
		patience -= checkBusyEvery
		if busy := s.busy.latest(blob); busy != nil && busy.RetryAfter >= patience {
			return busy
		}
	}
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
