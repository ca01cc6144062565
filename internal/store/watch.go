package store

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"hither/internal/base/bitset"
	"hither/internal/store/localfs"
)

// quietTime is how long a whole file must keep a new stamp before a good hash also counts
// for later reads. A write sets the stamp when it begins, and may not have ended yet.
const quietTime = time.Second

// A watch notices what other programs do to a file while it is in use. It follows the staged
// copy first, and the whole file later.
//
// A new stamp need not mean new bytes, so it is not an error. It starts a change, during
// which each piece of the file is hashed before it is next used.
type watch struct {
	mu       sync.Mutex
	seen     Stamp   // This is the latest stamp.
	verified Stamp   // With this stamp, all the file's committed pieces were known to be good.
	change   *change // This is nil while those two stamps are the same.
	minSize  int64   // The staged copy must be at least this long, since we have written that far.

	// examined is a stamp with which every piece that can be checked has been checked. A piece that
	// is shared with a lost file cannot be, and the monitor would otherwise hash the file again and again.
	examined Stamp
}

// A change is a new stamp that we did not cause. It lasts until the next such stamp, or
// until every piece of the file has been found good.
type change struct {
	since time.Time
	good  bitset.Set // These pieces, counted from the file's first, have been hashed since.
	count int        // count is the size of good.
}

// trust starts over with a copy that is known to be good.
func (w *watch) trust(stamp Stamp) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.seen, w.verified, w.change = stamp, stamp, nil
}

// distrust starts a change for a file whose bytes have changed although its stamp has not.
func (w *watch) distrust() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.verified, w.examined, w.change = Stamp{}, Stamp{}, &change{since: time.Now()}
}

// knows reports whether the file needs no hashing while it has that stamp.
func (w *watch) knows(now Stamp) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.verified.Matches(now) || w.examined.Matches(now)
}

// noteExamined records that all pieces were checked during c, unless the file has changed again since.
func (w *watch) noteExamined(c *change) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.change == c {
		w.examined = w.seen
	}
}

func (w *watch) verifiedStamp() Stamp {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.verified
}

// observe describes the open file, and returns the change that is under way, if any.
func (w *watch) observe(opened *os.File) (fs.FileInfo, *change, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	found, err := w.observeLocked(opened)
	return found, w.change, err
}

func (w *watch) observeLocked(opened *os.File) (fs.FileInfo, error) {
	found, err := opened.Stat()
	if err != nil {
		return nil, err
	}
	now := localfs.StampOf(found)
	if !w.seen.Matches(now) {
		w.change = &change{since: time.Now()}
	}
	w.seen = now
	return found, nil
}

// write runs one of our own writes to the staged copy, which ends at the offset end, and
// accepts the stamp that it leaves. It refuses a copy that has lost bytes, because the write
// would fill the gap with zeros, and the file would later pass for whole.
//
// The kernel takes one write to a file at a time, so the lock also spares a second writer
// from spinning there.
func (w *watch) write(staged *os.File, end int64, write func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.minSize > 0 {
		if found, err := w.observeLocked(staged); err != nil {
			return err
		} else if found.Size() < w.minSize {
			return errStagedLost
		}
	}
	err := write()
	if err == nil {
		w.minSize = max(w.minSize, end)
	}
	found, statErr := staged.Stat()
	if statErr != nil {
		return errors.Join(err, statErr)
	}
	w.seen = localfs.StampOf(found)
	if w.change == nil {
		w.verified = w.seen
	}
	return err
}

// isGood reports whether a piece has been found good during c.
func (w *watch) isGood(c *change, piece int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return c.good.Has(piece)
}

// noteGood records that a piece was found good during c, unless the file has changed again
// since. The change ends once all the file's pieces are good.
func (w *watch) noteGood(c *change, piece, pieces int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.change != c || c.good.Has(piece) {
		return
	}
	c.good.Add(piece)
	c.count++
	if c.count == pieces {
		w.verified, w.change = w.seen, nil
	}
}
