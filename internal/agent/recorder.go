package agent

import (
	"context"
	"errors"
	"sync"

	"hither/internal/store"
	"hither/internal/wire/metainfo"
)

// A Keeper stores what a download has learnt and fetched.
type Keeper interface {
	// Opening is called once the metadata is known, before the files are touched. It sets the
	// Record, the Repair and the Rivals of opt. It may wait until other downloads have checked
	// their files, and done is called when this one has. Its error stops the download.
	Opening(ctx context.Context, info *metainfo.Info, opt *store.Options) (done func(), err error)
	// Keep is given a record after the check, at each Checkpoint and at the end, one at a time.
	Keep(*store.Record) error
}

// A recorder gives a Keeper the records of one download, one at a time. It is safe for concurrent use.
type recorder struct {
	keeper Keeper // If it is nil, nothing is recorded.

	mu     sync.Mutex
	last   *store.Record
	closed bool
}

// record flushes the files, and keeps their record if it has changed. After a final one it does nothing.
func (r *recorder) record(files *store.Files, final bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed || r.keeper == nil {
		return nil
	}
	r.closed = final
	record, err := files.Record(true)
	if err != nil || record.Equal(r.last) {
		return err
	}
	if err := r.keeper.Keep(record); err != nil {
		return err
	}
	r.last = record
	return nil
}

// A recordedStorage makes a final record as it closes.
type recordedStorage struct {
	*store.Files
	recorder *recorder
}

func (s recordedStorage) Close() error {
	return errors.Join(s.recorder.record(s.Files, true), s.Files.Close())
}
