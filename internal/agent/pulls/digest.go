package pulls

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"hither/internal/content"
	"hither/internal/engine"
	"hither/internal/store/blobs"
)

// This file has the check of a blob's whole digest, and what follows if that fails.

// hashChunk is how much is read from the store at a time to be hashed.
const hashChunk = 256 << 10

var errRepaired = errors.New("the blob has been fetched anew from its origin")

// wantsAll reports whether every piece is held or wanted. The caller holds t.mu.
func (t *transfer) wantsAll() bool { return !slices.Contains(t.skip, true) }

// startCheckIfDue starts the check of the digest once the whole blob is wanted. The caller holds t.mu.
func (t *transfer) startCheckIfDue() {
	if !t.checking && t.ctx.Err() == nil && t.entry.Blob().Checksum.Known() && t.wantsAll() {
		t.checking = true
		t.checks.Go(t.checkDigest)
	}
}

// hasMatched reports whether the digest has matched in this transfer. Unlike the entry's seal, it
// stays true if a piece is dropped later.
func (t *transfer) hasMatched() bool {
	select {
	case <-t.sealed:
		return true
	default:
		return false
	}
}

// checkDigest hashes the pieces in order as they arrive, and seals the blob if its digest matches.
func (t *transfer) checkDigest() {
	err := t.verify()
	_, mismatch := errors.AsType[*content.MismatchError](err)
	switch {
	case errors.Is(err, engine.ErrSkipped): // The readers have left.
		t.mu.Lock()
		defer t.mu.Unlock()
		t.checking = false
		t.startCheckIfDue() // Another may have come since, and have counted on this check.
	case errors.Is(err, engine.ErrStopped): // The transfer ends with the engine's own error.
	case mismatch:
		t.stop(t.blame(err))
	case err != nil:
		t.stop(err)
	default:
		close(t.sealed)
		if t.suspects != nil {
			t.convict()
			t.stop(errRepaired) // The next transfer serves members again.
		}
	}
}

func (t *transfer) verify() error {
	if t.entry.Sealed() {
		return nil
	}
	blob, cursor := t.entry.Blob(), t.swarm.NewCursor()
	defer cursor.Close()
	h, buffer := blob.Checksum.NewHash(blob.Size), make([]byte, min(hashChunk, blob.Size))
	for piece := range t.layout.Pieces() {
		offset, size := t.layout.Piece(piece)
		if err := cursor.Await(t.ctx, offset, blob.Size); err != nil {
			return err
		}
		if err := copyStored(h, t.entry, offset, offset+size, buffer); err != nil {
			return err
		}
	}
	if err := blob.Checksum.Verify(h); err != nil {
		return err
	}
	return t.entry.Seal()
}

func copyStored(w io.Writer, entry *blobs.Entry, from, to int64, buffer []byte) error {
	for at := from; at < to; at += int64(len(buffer)) {
		chunk := buffer[:min(int64(len(buffer)), to-at)]
		if err := entry.ReadCommitted(chunk, at); err != nil {
			return err
		}
		if _, err := w.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

// awaitSeal waits until the whole digest has matched. It cannot be checked while only some ranges are wanted.
func (t *transfer) awaitSeal(ctx context.Context) error {
	t.mu.Lock()
	whole := t.wantsAll()
	t.mu.Unlock()
	if !whole {
		return nil
	}
	select {
	case <-t.sealed:
	case <-t.ctx.Done():
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if t.entry.Sealed() {
		return nil
	}
	return engine.ErrStopped
}

// blame records a failed digest. If members have sent pieces, the next transfer takes all from the
// origin. Otherwise the origin itself has sent the wrong bytes.
func (t *transfer) blame(mismatch error) error {
	id, status := t.entry.Blob().ID, t.swarm.Status()
	if t.suspects != nil || bytesOf(status).Origin == t.layout.Length {
		err := fmt.Errorf("the origin sent wrong bytes: %w", mismatch)
		t.service.incidents.originFailed(id, err)
		return err
	}
	t.service.incidents.membersFailed(id, vouchesOf(t.entry, t.layout.Pieces()))
	return mismatch
}

// convict compares the vouches of a blob that failed with those of the right one.
func (t *transfer) convict() {
	culprits := map[[20]byte]int{}
	for piece, right := range vouchesOf(t.entry, t.layout.Pieces()) {
		if suspect := t.suspects[piece]; suspect.Sum != right.Sum {
			culprits[suspect.By]++
		}
	}
	t.service.incidents.requireStartOver(t.entry.Blob().ID)
	for member, pieces := range culprits {
		t.service.incidents.distrust(member)
		t.service.cfg.Log.Warn(fmt.Sprintf("a member vouched for wrong bytes, and is not believed for %v", distrustTime),
			"member", t.service.addressOf(member), "name", t.entry.Name(), "pieces", pieces)
	}
}

func vouchesOf(entry *blobs.Entry, pieces int) []content.Vouch {
	vouches := make([]content.Vouch, pieces)
	for piece := range vouches {
		vouches[piece], _ = entry.Vouch(piece) // A piece that has been dropped since has the zero one.
	}
	return vouches
}

// addressOf returns a member's address, or its ID if it is not a member now.
func (s *Service) addressOf(id [20]byte) string {
	if s.cfg.Fleet != nil {
		for _, m := range s.cfg.Fleet.Members() {
			if m.ID == id {
				return m.Addr.String()
			}
		}
	}
	return fmt.Sprintf("%x", id)
}
