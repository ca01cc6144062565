package pulls

import (
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"hither/internal/content"
	"hither/internal/origin"
)

// A directRead is the rest of a range on its way straight from the origin. It is listed among the pulls.
type directRead struct {
	service *Service
	object  origin.Object
	body    io.ReadCloser
	given   int64 // So much of the range had been read before it began.
	wanted  int64 // It is the length of the whole range.
	cause   error // It is why the store and the fleet are not used.
	began   time.Time
	unread  []byte // These bytes have been read ahead, and are handed out first.

	read    atomic.Int64
	waiting atomic.Pointer[time.Time] // It is set while a read waits for the origin, to when that began.
	err     atomic.Pointer[error]
	closing sync.Once
}

func startDirectRead(s *Service, object origin.Object, body io.ReadCloser, given, wanted int64, cause error) *directRead {
	d := &directRead{service: s, object: object, body: body, given: given, wanted: wanted, cause: cause, began: time.Now()}
	s.ledger.beginDirect(d)
	return d
}

func (d *directRead) Read(p []byte) (int, error) {
	if len(d.unread) > 0 {
		n := copy(p, d.unread)
		d.unread = d.unread[n:]
		return n, nil
	}
	d.waiting.Store(new(time.Now()))
	n, err := d.body.Read(p)
	d.waiting.Store(nil)
	d.read.Add(int64(n))
	if err != nil && !errors.Is(err, io.EOF) {
		d.err.Store(&err)
	}
	if _, mismatch := errors.AsType[*content.MismatchError](err); mismatch {
		d.service.incidents.originFailed(d.object.Blob.ID, err)
	}
	return n, err
}

func (d *directRead) close() {
	d.closing.Do(func() {
		d.body.Close()
		d.service.ledger.endDirect(d)
	})
}

func (d *directRead) describe() Pull {
	read, took := d.read.Load(), time.Since(d.began)
	p := Pull{
		ID: d.object.Blob.ID, Name: d.object.Name, Size: d.object.Blob.Size, State: Pulling, Wanted: d.wanted, Missing: d.wanted - d.given - read,
		Rate: float64(read) / max(took.Seconds(), 1), Fetched: Bytes{Origin: read}, Readers: 1, Began: d.began, Took: took, Direct: d.cause,
	}
	if since := d.waiting.Load(); since != nil && time.Since(*since) >= stallAfter {
		p.StalledFor, p.Stall = time.Since(*since), "the origin sends nothing"
	}
	if err := d.err.Load(); err != nil {
		p.Err = *err
	}
	return p
}
