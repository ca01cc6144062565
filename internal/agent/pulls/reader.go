package pulls

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"hash"
	"io"
	"io/fs"
	"slices"

	"hither/internal/content"
	"hither/internal/engine"
	"hither/internal/origin"
	"hither/internal/store/blobs"
)

// maxRejoins is how many transfers may fail a reader before it goes straight to the origin.
const maxRejoins = 2

var errWrongBytes = errors.New("some of the bytes that have been read proved wrong, so it must be read again from its start")

// A Reader reads one range of a blob. One goroutine at a time may use it.
type Reader struct {
	service      *Service
	ctx          context.Context
	cancel       func()
	object       origin.Object
	layout       content.Layout
	from, at, to int64
	err          error // Every later read gives it.
	fetched      Bytes

	entry *blobs.Entry // It is nil for a read that has no use for the store, or no more.
	// ready is the offset up to which the store has bytes that may be handed out, and readySum the hash of their piece.
	ready    int64
	readySum [sha256.Size]byte
	// given holds the piece hashes of what has been handed out, by which it can later be told from other bytes.
	given [][sha256.Size]byte

	transfer *transfer // It is nil while the store has all that is needed.
	cursor   *engine.Cursor
	before   Bytes // The transfer had fetched these before the reader joined it.
	rejoins  int

	direct *directRead // It is nil unless the reader has turned to the origin.
}

func newReader(ctx context.Context, s *Service, object origin.Object, from, to int64) *Reader {
	ctx, cancel := context.WithCancelCause(ctx)
	unlink := context.AfterFunc(s.ctx, func() { cancel(ErrClosed) })
	return &Reader{
		service: s, ctx: ctx, cancel: func() { unlink(); cancel(nil) },
		object: object, layout: object.Blob.Layout(), from: from, at: from, to: to, ready: from,
	}
}

// begin pins the blob and joins its transfer, or else turns to the origin.
func (r *Reader) begin() error {
	blob := r.object.Blob
	if r.from == r.to {
		r.err = io.EOF
		if blob.Size == 0 && blob.Checksum.Known() {
			return blob.Checksum.Verify(blob.Checksum.NewHash(0))
		}
		return nil
	}
	if blob.Size > content.MaxBlobSize {
		return r.turnToOrigin(errors.New("it is larger than 1 TiB"))
	}
	var err error
	r.entry, err = r.service.acquire(r.object)
	if err != nil {
		return r.turnToOrigin(err)
	}
	have := r.entry.Have()
	if !slices.Contains(have, false) {
		r.entry.Recheck()
	}
	held := !slices.Contains(have[r.from/r.layout.PieceLength:(r.to-1)/r.layout.PieceLength+1], false)
	if held && (!r.endsInChecksum() || r.entry.Sealed()) {
		r.service.ledger.countHit()
		return nil
	}
	return r.join()
}

// endsInChecksum reports whether the range has the last bytes of a blob whose digest is known.
func (r *Reader) endsInChecksum() bool {
	return r.to == r.object.Blob.Size && r.object.Blob.Checksum.Known()
}

func (r *Reader) join() error {
	req := request{origin: r.object.Origin, from: r.at, to: r.to}
	if r.endsInChecksum() { // The check needs what has been handed out too, in case the store has lost it.
		req.from = r.from
	}
	t, err := r.service.join(r.ctx, r.object.Blob.ID, req)
	if err != nil {
		return r.turnToOrigin(err)
	}
	r.transfer, r.cursor, r.before = t, t.swarm.NewCursor(), bytesOf(t.swarm.QuickStatus())
	return nil
}

func (r *Reader) leave() {
	if r.transfer != nil {
		r.fetched = r.Fetched()
		r.cursor.Close()
		r.transfer.leave()
		r.transfer = nil
	}
}

// Read waits until the next bytes have arrived.
func (r *Reader) Read(p []byte) (n int, err error) {
	for r.err == nil && n == 0 && len(p) > 0 {
		if r.direct != nil {
			n, r.err = r.direct.Read(p)
			continue
		}
		n, err = r.readStored(p)
		if err != nil {
			r.err = r.recover(err)
		}
	}
	r.at += int64(n)
	r.service.ledger.countServed(n)
	if r.err == nil && r.at == r.to {
		r.err = io.EOF
	}
	if r.err != nil { // The client's next request may need the room, and may come before Close.
		r.release()
	}
	return n, r.err
}

func (r *Reader) readStored(p []byte) (int, error) {
	if r.at == r.ready {
		if err := r.awaitPiece(); err != nil {
			return 0, err
		}
	}
	p = p[:min(int64(len(p)), r.ready-r.at)]
	if err := r.entry.ReadCommitted(p, r.at); err != nil {
		return 0, err
	}
	if r.at == r.from || r.at%r.layout.PieceLength == 0 {
		r.given = append(r.given, r.readySum)
	}
	return len(p), nil
}

// awaitPiece waits until the piece at the reader's offset may be handed out. The last piece of
// a blob also waits for the whole digest, because some clients check only the size.
func (r *Reader) awaitPiece() error {
	piece := int(r.at / r.layout.PieceLength)
	offset, size := r.layout.Piece(piece)
	if r.transfer != nil {
		if err := r.cursor.Await(r.ctx, r.at, r.to); err != nil {
			return err
		}
	}
	if offset+size >= r.to && r.endsInChecksum() {
		if err := r.awaitSeal(); err != nil {
			return err
		}
	}
	vouch, held := r.entry.Vouch(piece)
	if !held {
		return engine.ErrStopped
	}
	r.ready, r.readySum = min(offset+size, r.to), vouch.Sum
	return nil
}

func (r *Reader) awaitSeal() error {
	switch {
	case r.transfer != nil:
		if err := r.transfer.awaitSeal(r.ctx); err != nil {
			return err
		}
	case !r.entry.Sealed():
		return engine.ErrStopped
	}
	return r.checkGiven()
}

// checkGiven fails unless the store still has the very bytes that have been handed out.
func (r *Reader) checkGiven() error {
	for i, sum := range r.given {
		if vouch, _ := r.entry.Vouch(int(r.from/r.layout.PieceLength) + i); vouch.Sum != sum {
			return errWrongBytes
		}
	}
	return nil
}

// recover finds another way to the bytes after the store or the transfer has failed. It returns
// an error if there is none.
func (r *Reader) recover(cause error) error {
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	if errors.Is(cause, errWrongBytes) {
		r.service.incidents.requireStartOver(r.object.Blob.ID)
		return cause
	}
	r.ready = r.at
	t := r.transfer
	switch {
	case errors.Is(cause, blobs.ErrDamaged):
		r.service.discard(r.entry, cause)
	case t != nil && errors.Is(cause, engine.ErrStopped):
		t.stop(cmp.Or(t.swarm.Err(), cause))
	case t != nil:
		t.stop(cause)
	}
	if t != nil {
		<-t.ended
		cause = context.Cause(t.ctx)
	}
	r.leave()
	if err := r.service.incidents.forbid(r.object.Blob.ID, 0); err != nil {
		return err
	}
	r.rejoins++
	if r.rejoins > maxRejoins || errors.Is(cause, errStalled) {
		return r.turnToOrigin(cause)
	}
	return r.join()
}

// turnToOrigin has the rest of the range read without the store and the fleet.
func (r *Reader) turnToOrigin(cause error) error {
	if r.ctx.Err() != nil {
		return context.Cause(r.ctx)
	}
	r.service.cfg.Log.Warn("reading straight from the origin", "name", r.object.Name, "cause", cause)
	start, h := r.resumePoint()
	r.release()
	r.direct = startDirectRead(r.service, r.object, origin.Resume(r.ctx, r.object, start, r.to, h), start-r.from, r.to-r.from, cause)
	if start < r.at {
		return r.catchUp()
	}
	return nil
}

// resumePoint returns where a direct read must start, and the hash of the whole digest up to there.
// The hash is nil unless the reader reads a whole blob that has a digest. Such a read starts over
// if the store has lost what was handed out, since the digest could not be checked otherwise.
func (r *Reader) resumePoint() (int64, hash.Hash) {
	if r.from > 0 || !r.endsInChecksum() {
		return r.at, nil
	}
	h := r.object.Blob.Checksum.NewHash(r.to)
	if r.at == 0 || r.checkGiven() == nil && copyStored(h, r.entry, 0, r.at, make([]byte, hashChunk)) == nil {
		return r.at, h
	}
	return 0, r.object.Blob.Checksum.NewHash(r.to)
}

// catchUp takes a direct read that has started over to the reader's offset. It fails unless the
// origin sends the very bytes that have been handed out.
func (r *Reader) catchUp() error {
	buffer := make([]byte, r.layout.PieceLength)
	for piece, sum := range r.given {
		offset, size := r.layout.Piece(piece)
		if _, err := io.ReadFull(r.direct, buffer[:size]); err != nil {
			return err
		}
		if sha256.Sum256(buffer[:size]) != sum {
			r.service.incidents.requireStartOver(r.object.Blob.ID)
			return errWrongBytes
		}
		if r.at < offset+size {
			r.direct.unread = buffer[r.at-offset : size]
		}
	}
	return nil
}

// Fetched returns what this host has fetched of the blob since the reader was opened, by where it came from.
func (r *Reader) Fetched() Bytes {
	total := r.fetched
	if r.transfer != nil {
		total = total.plus(bytesOf(r.transfer.swarm.QuickStatus()), 1).plus(r.before, -1)
	}
	if r.direct != nil {
		total.Origin += r.direct.read.Load()
	}
	return total
}

func (r *Reader) release() {
	r.leave()
	if r.entry != nil {
		r.entry.Release()
		r.entry = nil
	}
}

// Close ends the read. The transfer goes on for a while, in case the client comes back.
func (r *Reader) Close() error {
	r.cancel()
	r.release()
	if r.direct != nil {
		r.direct.close()
	}
	r.err = cmp.Or(r.err, fs.ErrClosed)
	return nil
}
