package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/danielgtaylor/huma/v2"

	"hither/internal/agent"
	"hither/internal/store"
)

// A fileReader reads one file of a job, from whichever run the job has at the time, and from
// the disk if it has none. So a restart of the torrent only delays it.
type fileReader struct {
	ctx   context.Context
	job   *job
	index int
	size  int64

	run    *agent.Download // nil if source is not a run's
	source io.ReadSeekCloser
	at     int64 // where source is
}

// openFile returns a file of a torrent, and its name.
func (d *Daemon) openFile(ctx context.Context, j *job, index int) (_ io.ReadSeekCloser, name string, err error) {
	j.apply() // it may only just have been added
	d.mu.Lock()
	info, run := j.source.Info, j.run
	d.mu.Unlock()
	if run != nil && info == nil {
		if info, err = run.Info(ctx); err != nil {
			return nil, "", err
		}
	}
	if info == nil {
		return nil, "", errNoMetadata
	} else if index < 0 || index >= len(info.Files) || info.Files[index].Pad {
		return nil, "", huma.Error404NotFound("the torrent has no file with that index")
	}
	f := info.Files[index]
	r := &fileReader{ctx: ctx, job: j, index: index, size: f.Size}
	if f.Size > 0 {
		if err := r.attach(); err != nil {
			return nil, "", err
		}
	}
	return section{io.NewSectionReader(r, 0, f.Size), r}, f.Path[len(f.Path)-1], nil
}

// A section gives an io.ReaderAt a position.
type section struct {
	*io.SectionReader
	io.Closer
}

// attach finds a source, and looks again if the run that it asks is replaced meanwhile.
func (r *fileReader) attach() error {
	for {
		err := r.attachOnce()
		if err == nil || !r.runHasEnded() {
			return err
		}
	}
}

func (r *fileReader) attachOnce() (err error) {
	j := r.job
	j.apply()
	j.d.mu.Lock()
	run, state, catalog := j.run, j.state(), j.lookUp()
	_, whole := j.record.Verified(r.index)
	j.d.mu.Unlock()
	r.run, r.at = nil, 0
	switch {
	case whole && (run == nil || run.Files() == nil):
		file, err := catalog.atRest().OpenWhole(r.index)
		if err == nil {
			r.source = section{io.NewSectionReader(file, 0, r.size), file}
		}
		return withoutAdvice(err)
	case run == nil:
		return fmt.Errorf("the file is not whole, and its torrent is %s", state)
	}
	r.run = run
	if r.source, err = run.Open(r.ctx, r.index); errors.Is(err, agent.ErrSkipped) {
		return fmt.Errorf("%w; give it a priority other than skip", err)
	}
	return withoutAdvice(err)
}

// withoutAdvice leaves out the way out that a loss has for a command.
func withoutAdvice(err error) error {
	if loss, ok := errors.AsType[*store.LossError](err); ok {
		return errors.New(loss.Cause())
	}
	return err
}

// runHasEnded reports whether the source was a run's, and that run is over.
func (r *fileReader) runHasEnded() bool {
	if r.run == nil || r.ctx.Err() != nil {
		return false
	}
	select {
	case <-r.run.Torrent().Done():
		r.job.d.mu.Lock()
		defer r.job.d.mu.Unlock()
		r.job.ended(r.run)
		return true
	default:
		return false
	}
}

// ReadAt is for one goroutine. It returns what has arrived, and does not wait to fill p.
func (r *fileReader) ReadAt(p []byte, at int64) (n int, err error) {
	for {
		if r.source == nil {
			if err := r.attach(); err != nil {
				return 0, err
			}
		}
		if at != r.at {
			if r.at, err = r.source.Seek(at, io.SeekStart); err != nil {
				return 0, err
			}
		}
		n, err = r.source.Read(p)
		if r.at += int64(n); n > 0 || !r.runHasEnded() {
			return n, err
		}
		if err := r.Close(); err != nil {
			return 0, err
		}
	}
}

func (r *fileReader) Close() error {
	source := r.source
	if r.source = nil; source == nil {
		return nil
	}
	return source.Close()
}
