package pulls_test

import (
	"bytes"
	"context"
	"io"
	"sync"
	"sync/atomic"
	"testing"

	"hither/internal/fleet"
	"hither/internal/origin"
	"hither/internal/store/blobs"
)

// holdBack makes a server wait with every request that reaches beyond an offset, until release is
// called. The channel is closed once it has had such a request.
func holdBack(s *server, offset int64) (asked <-chan struct{}, release func()) {
	waiting, released := make(chan struct{}), make(chan struct{})
	noteRequest := sync.OnceFunc(func() { close(waiting) })
	s.before = func(ctx context.Context, r origin.Range) error {
		if r.To > offset {
			noteRequest()
			select {
			case <-released:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	}
	return waiting, func() { close(released) }
}

func TestAReaderThatComesAsAPullIsAbandonedStillGetsItsDigestChecked(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	data := randomBytes(30, size)
	s := &server{data: spoiled(data, 7)}
	asked, release := holdBack(s, 0)
	r, err := m.Open(t.Context(), objectOf(data, s), 0, size)
	check(t, err)
	defer r.Close()
	<-asked
	m.AbandonAndResume()
	release()
	if got, err := io.ReadAll(r); err == nil || len(got) == size {
		t.Errorf("read %d bytes of which one is wrong: %v", len(got), err)
	}
}

func TestATransferStaysForAMemberThatHasJustConnected(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	holder, data := members[0], randomBytes(31, size)
	object := objectOf(data, &server{data: data})
	holder.mustRead(t, object, data)
	await(t, "the transfer has ended", func() bool { return holder.Running() == 0 })
	stream, err := members[1].client.Fleet().Open(t.Context(), holder.client.Addr(), object.Blob.ID)
	check(t, err)
	_, err = stream.Read(make([]byte, 1))
	check(t, err)
	if holder.StopUnused() != 0 {
		t.Error("the transfer was taken for unused")
	}
	stream.Close()
	await(t, "the transfer has ended again", func() bool { return holder.Running() == 0 })
}

func TestATransferEndsAlthoughAMemberHasFoundDamageInIt(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	holder, data := members[0], randomBytes(32, size)
	object := objectOf(data, &server{data: data})
	idle, err := holder.Open(t.Context(), object, 0, size) // It keeps the transfer running.
	check(t, err)
	holder.mustRead(t, object, data)
	holder.damage(t)
	_, err = holder.read(t, object, 0, 1) // Each piece is now hashed again when it is next read.
	check(t, err)
	members[1].mustRead(t, object, data)
	members[1].stop()
	idle.Close()
	await(t, "the transfer has ended", func() bool { return holder.Running() == 0 })
}

func TestProgressGoesOnWhenAPullTurnsToTheOrigin(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	const large = 32 << 20 // The origin is asked for it in several requests.
	data := randomBytes(33, large)
	s := &server{data: data}
	_, release := holdBack(s, large-1)
	r, err := m.Open(t.Context(), objectOf(data, s), 0, large)
	check(t, err)
	defer r.Close()
	got := make([]byte, large)
	_, err = io.ReadFull(r, got[:pieceSize])
	check(t, err)
	m.Stall(nil)
	await(t, "the transfer has ended", func() bool { return m.Running() == 0 })
	release()
	_, err = io.ReadFull(r, got[pieceSize:large/2])
	check(t, err)
	if p := m.Status().Pulls[0]; p.Direct == nil || p.Wanted != large || p.Missing != large/2 {
		t.Errorf("half has been read, and the pull is %+v", p)
	}
	if _, err := io.ReadFull(r, got[large/2:]); err != nil || !bytes.Equal(got, data) {
		t.Errorf("the bytes are wrong, or the error is %v", err)
	}
}

func TestADirectReadChecksWhatWasHandedOutEvenIfTheStoreHasLostIt(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	for i, c := range []struct {
		given int
		wrong bool
	}{{pieceSize, false}, {pieceSize + 10, false}, {pieceSize + 10, true}} {
		data := randomBytes(byte(34+i), size)
		if c.wrong { // A range is not checked against the digest, so the store keeps a wrong piece.
			_, err := m.read(t, objectOf(data, &server{data: spoiled(data, 7)}), 0, pieceSize)
			check(t, err)
		}
		_, err := m.read(t, objectOf(data, &server{data: data}), 0, 2*pieceSize)
		check(t, err)
		s := &server{data: data}
		_, release := holdBack(s, 0)
		r, err := m.Open(t.Context(), objectOf(data, s), 0, size)
		check(t, err)
		got := make([]byte, c.given)
		_, err = io.ReadFull(r, got)
		check(t, err)
		m.Stall(blobs.ErrDamaged)
		await(t, "the transfer has ended", func() bool { return m.Running() == 0 })
		release()
		rest, err := io.ReadAll(r)
		r.Close()
		if (err != nil) != c.wrong || err == nil && !bytes.Equal(append(got, rest...), data) {
			t.Errorf("%+v: the rest has %d bytes: %v", c, len(rest), err)
		}
	}
}

func TestAMemberThatHasNothingOfABlobIsNotListed(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	data := randomBytes(40, size)
	object := objectOf(data, &server{data: spoiled(data, 7)})
	if _, err := members[0].read(t, object, 0, size); err == nil {
		t.Fatal("wrong bytes were read to the end")
	}
	await(t, "a search finds nobody", func() bool {
		var found atomic.Int64
		settled := make(chan struct{})
		settle := sync.OnceFunc(func() { close(settled) })
		defer members[1].client.Fleet().Seek(object.Blob.ID, func(listed []fleet.Member, hasSettled bool) {
			found.Add(int64(len(listed)))
			if hasSettled {
				settle()
			}
		}).Close()
		<-settled
		return found.Load() == 0
	})
}
