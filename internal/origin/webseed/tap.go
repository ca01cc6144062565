package webseed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"sort"
	"strconv"
	"strings"
	"time"

	"hither/internal/transport/failover"
	"hither/internal/wire/retry"
)

// smallSkip is how many bytes are better read and dropped than avoided with a new
// connection.
const smallSkip = 64 << 10

var contentRange = regexp.MustCompile(`^bytes[ =](\d{1,18})-(\d{1,18})/(\d{1,18}|\*)$`)

// A tap reads the content, through one answer at a time.
type tap struct {
	*session
	body     io.ReadCloser  // nil if none is open
	file     int            // that is being read
	pos, end int64          // of the body, in the file
	from     netip.AddrPort // where the latest request went
	ctx      context.Context
	cancel   context.CancelCauseFunc
	watchdog *time.Timer
}

// fileAt returns the file that holds a byte of the content.
func (o *Origin) fileAt(offset int64) int {
	files := o.info.Files
	return sort.Search(len(files), func(i int) bool { return files[i].Offset+files[i].Size > offset })
}

// read fills p from an offset of the content. A request that it makes reaches to until.
func (t *tap) read(p []byte, offset int64, until func() int64) error {
	for len(p) > 0 {
		file := t.fileAt(offset)
		f := t.info.Files[file]
		from := offset - f.Offset
		n := min(int64(len(p)), f.Size-from)
		if f.Pad {
			clear(p[:n])
		} else {
			if err := t.seek(file, from, until); err != nil {
				return err
			}
			n = min(n, t.end-t.pos) // a server may send less than was asked
			if err := t.take(p[:n]); err != nil {
				return err
			}
		}
		p, offset = p[n:], offset+n
	}
	return nil
}

func (t *tap) seek(file int, from int64, until func() int64) error {
	if t.body == nil || t.file != file || from < t.pos || from >= t.end || !t.inOrder && from-t.pos > smallSkip {
		t.close()
		t.file = file
		f := t.info.Files[file]
		if err := t.open(file, from, min(until()-f.Offset, f.Size)); err != nil {
			return err
		}
	}
	return t.skip(from - t.pos)
}

func (t *tap) skip(n int64) error {
	for scratch := make([]byte, min(n, smallSkip)); n > 0; n -= int64(len(scratch)) {
		scratch = scratch[:min(n, int64(len(scratch)))]
		if err := t.take(scratch); err != nil {
			return err
		}
	}
	return nil
}

func (t *tap) take(p []byte) error {
	for len(p) > 0 {
		t.watchdog.Reset(silence)
		n, err := t.body.Read(p)
		t.watchdog.Stop()
		if p, t.pos = p[n:], t.pos+int64(n); err != nil && len(p) > 0 {
			err = cmp.Or(context.Cause(t.ctx), err)
			t.abort()
			return err
		}
	}
	return nil
}

// close ends the answer, and keeps its connection if little of it is left.
func (t *tap) close() {
	if t.body != nil && t.end-t.pos <= smallSkip {
		t.watchdog.Reset(time.Second)
		_, _ = io.CopyN(io.Discard, t.body, smallSkip+1) // at worst the connection is lost
	}
	t.abort()
}

func (t *tap) abort() {
	if t.body != nil {
		t.watchdog.Stop()
		t.body.Close()
		t.cancel(nil)
		t.body = nil
	}
}

// open asks for a range of a file, where a redirect last led if there was one.
func (t *tap) open(file int, from, to int64) error {
	t.Origin.mu.Lock()
	moved := t.redirects[file]
	t.Origin.mu.Unlock()
	if moved != nil {
		err := t.request(moved, file, from, to)
		if err == nil {
			return nil
		}
		t.Origin.mu.Lock()
		delete(t.redirects, file)
		t.Origin.mu.Unlock()
		if _, expired := errors.AsType[fileError](err); !expired {
			return err
		}
	}
	u := locate(t.base, t.info, file)
	if u == nil {
		return fileError(t.nameOf(file) + " has a path that no URL can name")
	}
	return t.request(u, file, from, to)
}

func (t *tap) request(u *url.URL, file int, from, to int64) error {
	ctx, cancel := context.WithCancelCause(t.session.ctx)
	t.ctx, t.cancel, t.watchdog = ctx, cancel, time.AfterFunc(silence, func() { cancel(errSilent) })
	defer t.watchdog.Stop()
	traced, trace := failover.Traced(ctx)
	req := (&http.Request{Method: http.MethodGet, URL: u, Header: http.Header{
		"User-Agent":      {t.cfg.UserAgent},
		"Accept-Encoding": {"identity"},
		"Range":           {fmt.Sprintf("bytes=%d-%d", from, to-1)},
	}}).WithContext(traced)
	reply, err := t.client.Do(req) //nolint:bodyclose // abort does
	t.from = trace.Addr()
	if err != nil {
		err = cmp.Or(context.Cause(ctx), err)
		cancel(nil)
		return err
	}
	t.body = reply.Body
	// The block list may have changed since the connection was made.
	if err := cmp.Or(t.guard.Check(t.from.Addr()), t.check(reply, from, to)); err != nil {
		t.abort()
		return err
	}
	t.answered()
	if reply.Request.Response != nil {
		t.Origin.mu.Lock()
		t.redirects = remember(t.redirects, file, reply.Request.URL)
		t.Origin.mu.Unlock()
	}
	proxy, _ := http.ProxyFromEnvironment(reply.Request)
	t.reach(t.from, proxy != nil)
	return nil
}

// check sets pos and end to what an answer holds, or says why it is of no use. ETags are
// ignored, since servers give the same bytes different ones and the piece hashes decide.
func (t *tap) check(reply *http.Response, from, to int64) error {
	want, size := t.info.Files[t.file].Size, reply.ContentLength
	switch code := reply.StatusCode; code {
	case http.StatusOK:
		t.pos, t.end = 0, want
		if reply.Header.Get("Content-Range") == "" { // some servers send a range with this status
			break
		}
		fallthrough
	case http.StatusPartialContent:
		var ok bool
		if t.pos, t.end, size, ok = parseRange(reply.Header.Get("Content-Range")); !ok || t.pos > from || t.end <= from {
			return fmt.Errorf("it answered with another part of %s than was asked for", t.nameOf(t.file))
		}
	case http.StatusRequestedRangeNotSatisfiable:
		return fileError(fmt.Sprintf("%s is shorter on the server than the %d bytes in the torrent, so it has changed", t.nameOf(t.file), want))
	case http.StatusRequestTimeout, http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return &statusError{code, retry.After(reply.Header)}
	default:
		if pause := retry.After(reply.Header); pause > 0 {
			return &statusError{code, pause}
		}
		return fileError(fmt.Sprintf("%v for %s", &statusError{code: code}, t.nameOf(t.file)))
	}
	if size >= 0 && size != want {
		if strings.HasPrefix(reply.Header.Get("Content-Type"), "text/html") {
			return fileError(fmt.Sprintf("it sent a web page of %d bytes in place of %s, which has %d", size, t.nameOf(t.file), want))
		}
		return fileError(fmt.Sprintf("%s has %d bytes on the server and %d in the torrent, so it has changed", t.nameOf(t.file), size, want))
	}
	switch surplus := from - t.pos + max(0, t.end-to); {
	case surplus > smallSkip && !t.inOrder:
		return errNoRanges
	case surplus == 0 && t.end-t.pos < want && t.inOrder && t.modeChanges < maxModeChanges:
		return errRanges
	}
	return nil
}

// parseRange reads a Content-Range. The end is exclusive, and the size is -1 if not given.
func parseRange(header string) (start, end, size int64, ok bool) {
	m := contentRange.FindStringSubmatch(header)
	if m == nil {
		return 0, 0, 0, false
	}
	start, _ = strconv.ParseInt(m[1], 10, 64)
	last, _ := strconv.ParseInt(m[2], 10, 64)
	size, err := strconv.ParseInt(m[3], 10, 64)
	if err != nil {
		size = -1
	}
	return start, last + 1, size, start <= last && (size < 0 || last < size)
}
