package pull

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"hither/internal/origin"
	web "hither/internal/origin/http"
	"hither/internal/pull/source"
	"hither/internal/store/pulled"
)

const (
	// copyBuffer is large enough that system calls cost little beside hashing.
	copyBuffer = 256 << 10
	// maxRestarts is how often a file that cannot be resumed is begun again after a cut.
	maxRestarts = 3
)

// A transfer fills the draft of one file.
type transfer struct {
	pull  *Pull
	index int
	file  source.File
	draft *pulled.Draft

	viaFleet bool
	// suspect says that the draft has bytes which this transfer did not take from the origin itself.
	suspect  bool
	restarts int
}

// A diskError is a failure to write, which no other way of reading would cure.
type diskError struct{ error }

// A wrongBytesError says that a draft is not the file that the source lists.
type wrongBytesError struct{ error }

// fetch brings one file to its final name.
func (p *Pull) fetch(ctx context.Context, file int) error {
	done := p.tally.atDisk()
	draft, err := p.folder.Draft(ctx, file)
	done()
	if err != nil {
		return err
	}
	defer draft.Close()
	t := transfer{pull: p, index: file, file: p.files[file], draft: draft, suspect: draft.Size() > 0}
	t.viaFleet = p.cfg.Fleet != nil && t.file.Version != "" // What has no version cannot be shared.
	if err := t.run(ctx); err != nil {
		return err
	}
	defer p.tally.atDisk()()
	if err := draft.Commit(ctx); err != nil {
		return err
	}
	p.tally.finished(file, draft.Size())
	p.tally.change(func(s *Status) { s.Written++ })
	return nil
}

// run returns nil once the draft is whole and right.
func (t *transfer) run(ctx context.Context) error {
	for {
		before := t.draft.Size()
		err := t.attempt(ctx)
		if err == nil || ctx.Err() != nil {
			return cmp.Or(ctx.Err(), err)
		}
		if err := t.recover(err, t.draft.Size() > before); err != nil {
			return err
		}
	}
}

// recover prepares the next attempt after one has failed, or returns why there is to be none. Each
// case makes progress, gives up the fleet or a suspect draft, or uses up a restart, so the attempts end.
func (t *transfer) recover(err error, progressed bool) error {
	disk, diskFailed := errors.AsType[diskError](err)
	_, wrong := errors.AsType[wrongBytesError](err)
	switch {
	case diskFailed:
		return disk.error
	case wrong && t.suspect:
		t.pull.cfg.Note(fmt.Sprintf("%s is wrong, so it is fetched again from the origin: %v", t.file.Path, err))
		t.viaFleet = false
		return t.restart()
	case wrong:
		return cmp.Or(t.restart(), t.failure(fmt.Errorf("the origin sent wrong bytes: %w", err)))
	case errors.Is(err, origin.ErrStartOver) && t.restarts < maxRestarts:
		if t.viaFleet && t.restarts > 0 { // The fleet has had one clean start already.
			t.leaveFleet(err, false)
		}
		return t.restart()
	case t.viaFleet:
		t.leaveFleet(err, progressed)
		return nil
	case errors.Is(err, web.ErrChanged):
		return cmp.Or(t.restart(), t.failure(fmt.Errorf("%w; run the command again to pull the new version", err)))
	case progressed && t.file.Version != "":
		return nil // The credentials may have expired, and the next attempt has new ones.
	case progressed && t.restarts < maxRestarts:
		return t.restart()
	}
	return t.failure(err)
}

func (t *transfer) failure(err error) error {
	return fmt.Errorf("cannot pull %.200s: %w", t.file.Path, err)
}

// leaveFleet has the rest of the file read directly, unless the fleet deserves another attempt.
func (t *transfer) leaveFleet(err error, progressed bool) {
	p := t.pull
	switch {
	case errors.Is(err, ErrUnreachable):
		if !p.fleetLost.Swap(true) {
			p.cfg.Note(fmt.Sprintf("pulling the rest directly from the origin, since %v", err))
		}
	case !progressed:
		t.viaFleet = false
		p.firstBypass.Do(func() {
			p.cfg.Note(fmt.Sprintf("pulling %.200s directly from the origin, since the fleet cannot give it: %v", t.file.Path, err))
		})
	}
}

func (t *transfer) restart() error {
	t.pull.tally.change(func(s *Status) { s.Wasted += t.draft.Size() })
	t.pull.tally.has(t.index, 0)
	t.suspect = false
	t.restarts++
	return t.draft.Reset()
}

// attempt reads what the draft lacks, and verifies the whole.
func (t *transfer) attempt(ctx context.Context) error {
	switch {
	case t.draft.Size() == t.file.Size:
	case t.file.Locate == nil:
		if _, err := t.draft.Write(t.file.Data[t.draft.Size():]); err != nil {
			return diskError{err}
		}
	default:
		if err := t.read(ctx); err != nil {
			return err
		}
	}
	if err := t.draft.Verify(); err != nil {
		return wrongBytesError{err}
	}
	return nil
}

func (t *transfer) read(ctx context.Context) error {
	var opener Opener = Local{Resolver: t.pull.cfg.Listing.Resolver}
	t.viaFleet = t.viaFleet && !t.pull.fleetLost.Load()
	if t.viaFleet {
		opener = t.pull.cfg.Fleet
	}
	locator, err := t.file.Locate(ctx)
	if err != nil {
		return err
	}
	stream, err := opener.Open(ctx, locator, t.draft.Size())
	if err != nil {
		return err
	}
	defer stream.Close()
	size := int64(copyBuffer)
	if t.file.Size >= 0 {
		size = min(size, t.file.Size+1)
	}
	_, err = io.CopyBuffer(t, stream, make([]byte, size))
	fetched := stream.Fetched()
	t.pull.tally.change(func(s *Status) { s.Fetched.add(fetched) })
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return origin.Explain(err)
	}
	return err
}

// Write appends to the draft, but never beyond the size that the source lists.
func (t *transfer) Write(p []byte) (int, error) {
	t.suspect = t.suspect || t.viaFleet
	if t.file.Size >= 0 && int64(len(p)) > t.file.Size-t.draft.Size() {
		return 0, wrongBytesError{fmt.Errorf("it has more than the %d bytes that it should have", t.file.Size)}
	}
	n, err := t.draft.Write(p)
	t.pull.tally.change(func(s *Status) { s.Received += int64(n) })
	t.pull.tally.has(t.index, t.draft.Size())
	if err != nil {
		return n, diskError{err}
	}
	return n, nil
}
