package origin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/netip"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"hither/internal/content"
	"hither/internal/core/origins"
)

// An originFunc answers each request by a function.
type originFunc func(Range) (Answer, error)

func (f originFunc) Get(_ context.Context, r Range) (Answer, error) { return f(r) }
func (originFunc) Addr() netip.Addr                                 { return netip.Addr{} }
func (originFunc) Avoid(netip.AddrPort)                             {}
func (originFunc) CloseIdle()                                       {}

func randomObject(size int, o originFunc) (Object, []byte) {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	sum := content.Checksum{Algorithm: content.SHA256, Hex: fmt.Sprintf("%x", sha256.Sum256(data))}
	return Object{Blob: content.BlobByChecksum("http://origin:80", sum, int64(size)), Origin: o}, data
}

func readDirectly(t *testing.T, object Object, from, to int64) ([]byte, error) {
	r, err := Direct{}.Open(t.Context(), object, from, to)
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	return io.ReadAll(r)
}

func TestADirectReadOutlastsCutsAndABusyServer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var data []byte
		var object Object
		requests := 0
		object, data = randomObject(1<<20, func(r Range) (Answer, error) {
			requests++
			if requests == 2 {
				return Answer{}, &Error{Fault: origins.Busy, RetryAfter: time.Minute}
			}
			cut := io.MultiReader(bytes.NewReader(data[r.From:min(r.To, r.From+100_000)]), iotest.ErrReader(io.ErrUnexpectedEOF))
			return Answer{Range: r, Body: io.NopCloser(cut)}, nil
		})
		began := time.Now()
		if got, err := readDirectly(t, object, 0, 1<<20); err != nil || !bytes.Equal(got, data) || time.Since(began) < time.Minute {
			t.Errorf("read %d bytes in %v: %v", len(got), time.Since(began), err)
		}
		if got, err := readDirectly(t, object, 7, 300_000); err != nil || !bytes.Equal(got, data[7:300_000]) {
			t.Errorf("read %d bytes of a range: %v", len(got), err)
		}
	})
}

func TestWrongBytesAreNeverReadToTheirEnd(t *testing.T) {
	object, data := randomObject(200_000, func(r Range) (Answer, error) {
		return Answer{Range: r, Body: io.NopCloser(bytes.NewReader(make([]byte, r.To-r.From)))}, nil
	})
	got, err := readDirectly(t, object, 0, object.Blob.Size)
	if _, mismatch := errors.AsType[*content.MismatchError](err); !mismatch || len(got) >= len(data) {
		t.Errorf("read %d of %d bytes: %v", len(got), len(data), err)
	}
}

func TestADirectReadEndsAtOnceIfTheFileIsGone(t *testing.T) {
	requests := 0
	object, _ := randomObject(10, func(Range) (Answer, error) {
		requests++
		return Answer{}, &Error{Fault: origins.BadFile, Message: "gone"}
	})
	if _, err := readDirectly(t, object, 0, 10); err == nil || requests != 1 {
		t.Errorf("%d requests gave %v", requests, err)
	}
}

// untouched is an endless body that costs no time to read.
type untouched struct{}

func (untouched) Read(p []byte) (int, error) { return len(p), nil }

func TestAHugeFileIsReadInRangesThatACDNSends(t *testing.T) {
	const size, cdnLimit = 60e9, 50e9
	object := Object{Blob: content.BlobByVersion("http://origin/f", "1", size), Origin: originFunc(func(r Range) (Answer, error) {
		if r.To-r.From > cdnLimit {
			return Answer{}, &Error{Fault: origins.BadFile, Message: "HTTP 400"}
		}
		return Answer{Range: r, Body: io.NopCloser(io.LimitReader(untouched{}, r.To-r.From))}, nil
	})}
	r := Resume(t.Context(), object, 0, size, nil)
	defer r.Close()
	if n, err := io.CopyBuffer(struct{ io.Writer }{io.Discard}, r, make([]byte, directChunk)); n != size || err != nil {
		t.Errorf("read %d bytes: %v", n, err)
	}
}
