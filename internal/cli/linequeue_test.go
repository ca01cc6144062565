package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"
)

// A testReader is a stream whose reader is stuck until resume is closed, and then takes
// a line at each pause.
type testReader struct {
	resume chan struct{}
	pause  time.Duration
	err    error
	got    strings.Builder
}

func (r *testReader) Write(p []byte) (int, error) {
	if r.resume != nil {
		<-r.resume
	}
	time.Sleep(r.pause)
	if r.err != nil {
		return 0, r.err
	}
	return r.got.Write(p)
}

func writeDigits(w io.Writer) {
	for i := range 10 {
		fmt.Fprintln(w, i)
	}
}

func (r *testReader) expect(t *testing.T, want string) {
	t.Helper()
	if got := r.got.String(); got != want {
		t.Errorf("the reader got %q, want %q", got, want)
	}
}

func TestDroppedLinesAreCountedWhereTheyAreMissing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := &testReader{resume: make(chan struct{})}
		q := newLineQueue("standard error", reader, nil)
		q.limit = 6
		writeDigits(q)
		q.put([]byte("event\n"), true)
		close(reader.resume)
		synctest.Wait()
		fmt.Fprintln(q, "later")
		q.flush()
		reader.expect(t, "0\n1\n2\nevent\nhither: dropped 7 lines that standard error did not take\nlater\n")
	})
}

func TestLinesThatAFullDiskRefusedAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := &testReader{err: syscall.ENOSPC}
		q := newLineQueue("standard error", reader, nil)
		writeDigits(q)
		reader.err = nil
		fmt.Fprintln(q, "later")
		q.flush()
		reader.expect(t, "later\nhither: dropped 10 lines that standard error did not take\n")
	})
}

func TestASlowReaderLosesNothingAtExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := &testReader{pause: stuckAfter - time.Second}
		q := newLineQueue("standard error", reader, nil)
		writeDigits(q)
		q.flush()
		reader.expect(t, "0\n1\n2\n3\n4\n5\n6\n7\n8\n9\n")
	})
}

func TestAStuckReaderHoldsUpNeitherASignalNorTheExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck, notes := &testReader{resume: make(chan struct{})}, &testReader{}
		defer close(stuck.resume)
		q := newLineQueue("standard output", stuck, newLineQueue("standard error", notes, nil))
		writeDigits(q)
		ctx, interrupt := context.WithCancel(t.Context())
		time.AfterFunc(time.Hour, interrupt)
		if err := q.deliver(ctx, []byte("result\n")); !errors.Is(err, context.Canceled) {
			t.Errorf("an interrupted result gave %v", err)
		}
		q.flush()
		notes.expect(t, "hither: dropped 10 lines that standard output did not take\n")
	})
}
