package daemon

import (
	"context"
	"errors"
	"fmt"
	"io"

	"hither/internal/agent"
	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A File is an open file of a torrent. It is for one goroutine.
type File struct {
	io.ReadSeekCloser
	InfoHash metainfo.Hash
	Name     string // This is the last element of the file's path. The torrent's author chose it.
}

// A sectionCloser gives an io.ReaderAt a position, and keeps a way to close it.
type sectionCloser struct {
	*io.SectionReader
	io.Closer
}

// A fileReader reads one file of a job. It reads through whichever run the job has at the time,
// and from the disk if the job has none. A restart of the run therefore only delays it.
type fileReader struct {
	ctx    context.Context
	table  *table
	runner *runner
	job    *job
	index  int
	file   metainfo.File // The first attach sets this.

	source io.ReadSeekCloser // This is nil until the reader is attached.
	offset int64             // This is the position of source.
	run    *run              // This is the run that source belongs to, or nil.
}

func openFile(ctx context.Context, t *table, runner *runner, j *job, index int) (*File, error) {
	r := &fileReader{ctx: ctx, table: t, runner: runner, job: j, index: index}
	if err := r.attach(); err != nil {
		if _, isRefusal := errors.AsType[*Error](err); !isRefusal {
			err = conflict(err)
		}
		return nil, err
	}
	content := sectionCloser{io.NewSectionReader(r, 0, r.file.Size), r}
	return &File{ReadSeekCloser: content, InfoHash: j.id, Name: r.file.Path[len(r.file.Path)-1]}, nil
}

// attach finds a source for the file. If the run that it asks ends meanwhile, it tries again.
func (r *fileReader) attach() error {
	for {
		r.runner.reconcile(r.job) // The job may have just been added, or be between two runs.
		err := r.openSource()
		if err == nil || !r.runHasEnded() {
			return err
		}
	}
}

// openSource sets source, unless the file is empty and needs none.
func (r *fileReader) openSource() error {
	r.run, r.offset = nil, 0
	if err := r.waitForMetadata(); err != nil {
		return err
	}
	j := r.job
	r.table.Lock()
	files, err := catalogOf(j)
	current, state := j.run, j.state()
	r.table.Unlock()
	if err != nil {
		return err
	} else if !files.has(r.index) {
		return errNoFile
	}
	r.file = files.info.Files[r.index]
	_, whole := files.record.Verified(r.index)
	switch {
	case r.file.Size == 0:
		return nil
	case whole && current.files() == nil:
		onDisk, err := files.atRest().OpenWhole(r.index)
		if err != nil {
			return withoutAdvice(err)
		}
		r.source = sectionCloser{io.NewSectionReader(onDisk, 0, r.file.Size), onDisk}
		return nil
	case current == nil:
		return fmt.Errorf("the file is not whole, and its torrent is %s", state)
	}
	r.run = current
	r.source, err = current.download.Open(r.ctx, r.index)
	if errors.Is(err, agent.ErrSkipped) {
		return fmt.Errorf("%w; give it a priority other than skip", err)
	}
	return withoutAdvice(err)
}

// waitForMetadata waits while the job's run is still fetching the metadata of a link.
func (r *fileReader) waitForMetadata() error {
	r.table.Lock()
	info, current := r.job.source.Info, r.job.run
	r.table.Unlock()
	if info != nil || current == nil {
		return nil
	}
	_, err := current.download.Info(r.ctx)
	if err != nil && current.download.Torrent().Err() == nil {
		r.run = current // The run was stopped and has not failed, so attach may find a new one.
	}
	return err
}

// withoutAdvice shortens the error of a loss to its cause. The rest is advice for the user of
// hither get, and does not apply to the daemon.
func withoutAdvice(err error) error {
	if loss, ok := errors.AsType[*store.LossError](err); ok {
		return errors.New(loss.Cause())
	}
	return err
}

// runHasEnded reports whether the reader was using a run that is now over. If so, it makes sure
// that the job no longer has that run.
func (r *fileReader) runHasEnded() bool {
	if r.run == nil || r.ctx.Err() != nil {
		return false
	}
	select {
	case <-r.run.download.Torrent().Done():
		r.table.Lock()
		defer r.table.Unlock()
		r.runner.endLocked(r.job, r.run)
		return true
	default:
		return false
	}
}

// ReadAt returns the bytes that have arrived. Unlike a strict io.ReaderAt, it does not wait to
// fill p, and it is for one goroutine.
func (r *fileReader) ReadAt(p []byte, offset int64) (n int, err error) {
	for {
		if r.source == nil {
			if err := r.attach(); err != nil {
				return 0, err
			}
		}
		if offset != r.offset {
			if r.offset, err = r.source.Seek(offset, io.SeekStart); err != nil {
				return 0, err
			}
		}
		n, err = r.source.Read(p)
		r.offset += int64(n)
		if n > 0 || !r.runHasEnded() {
			return n, err
		}
		if err := r.Close(); err != nil {
			return 0, err
		}
	}
}

func (r *fileReader) Close() error {
	source := r.source
	if source == nil {
		return nil
	}
	r.source = nil
	return source.Close()
}
