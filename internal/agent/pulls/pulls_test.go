package pulls_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"hither/internal/agent/pulls"
	"hither/internal/content"
	"hither/internal/core/origins"
	"hither/internal/core/place"
	"hither/internal/origin"
)

const (
	size      = 8<<20 + 123
	roomy     = 1 << 30
	pieceSize = 256 << 10
)

func TestMembersInSeveralNetworksShareOneCopy(t *testing.T) {
	members := startFleet(t, roomy, "one", "one", "one", "two", "two", "two")
	data := randomBytes(1, size)
	s := &server{data: data}
	allRead(t, members, objectOf(data, s), data)
	if copies := float64(s.sent.Load()) / size; copies > 1.5 {
		t.Errorf("the origin sent %.2f copies", copies)
	}
	var entered int64
	for _, m := range members {
		fetched := m.Status().Fetched
		entered += fetched.Origin + fetched.Members[place.World]
	}
	if copies := float64(entered) / size / 2; copies < 1 || copies > 1.5 {
		t.Errorf("%.2f copies entered each site", copies)
	}
}

func TestALaterPullComesFromTheStores(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	data := randomBytes(2, size)
	s := &server{data: data}
	object := objectOf(data, s)
	members[0].mustRead(t, object, data)
	await(t, "the transfer has ended", func() bool { return members[0].Status().Pulls[0].Members == 0 && members[0].Running() == 0 })
	members[0].mustRead(t, object, data)
	members[1].mustRead(t, object, data)
	if first, second := members[0].Status(), members[1].Status(); s.sent.Load() != size || first.Hits != 1 || second.Fetched.Origin != 0 {
		t.Errorf("the origin sent %d bytes; the members have %+v and %+v", s.sent.Load(), first.Totals, second.Totals)
	}
}

func TestARangeFetchesOnlyItsPieces(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	data := randomBytes(3, size)
	s := &server{data: data}
	object := objectOf(data, s)
	for _, r := range [][2]int64{{size - 10, size}, {pieceSize - 1, pieceSize + 1}, {5, 5}} {
		if got, err := m.read(t, object, r[0], r[1]); err != nil || !bytes.Equal(got, data[r[0]:r[1]]) {
			t.Errorf("the range %v gave %d bytes: %v", r, len(got), err)
		}
	}
	if s.sent.Load() != 123+2*pieceSize {
		t.Errorf("the origin sent %d bytes", s.sent.Load())
	}
	m.mustRead(t, object, data)
	if s.sent.Load() != size {
		t.Errorf("the whole took %d bytes", s.sent.Load())
	}
}

func TestBytesReachTheClientWhileTheyArrive(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	data, firstRead := randomBytes(4, 32<<20), make(chan struct{})
	s := &server{data: data, before: func(ctx context.Context, r origin.Range) error {
		if r.To == int64(len(data)) {
			select {
			case <-firstRead:
			case <-ctx.Done():
			}
		}
		return ctx.Err()
	}}
	r, err := m.Open(t.Context(), objectOf(data, s), 0, int64(len(data)))
	check(t, err)
	defer r.Close()
	_, err = io.ReadFull(r, make([]byte, 1000))
	check(t, err)
	close(firstRead)
	if rest, err := io.ReadAll(r); err != nil || !bytes.Equal(rest, data[1000:]) {
		t.Errorf("the rest has %d bytes: %v", len(rest), err)
	}
}

func TestAnOriginThatLiesIsNeverReadToTheEnd(t *testing.T) {
	for name, storeSize := range map[string]int64{"through the store": roomy, "directly": size / 2} {
		t.Run(name, func(t *testing.T) {
			m := startFleet(t, storeSize, "one")[0]
			data := randomBytes(5, size)
			object := objectOf(data, &server{data: spoiled(data, 7)})
			got, err := m.read(t, object, 0, size)
			if _, mismatch := errors.AsType[*content.MismatchError](err); !mismatch || len(got) == size || !strings.Contains(err.Error(), "the origin") {
				t.Errorf("read %d bytes: %v", len(got), err)
			}
			if rest, err := m.read(t, object, int64(len(got)), size); err == nil {
				t.Errorf("a client that resumes gets %d more bytes", len(rest))
			}
		})
	}
}

func TestAMemberThatVouchesForWrongBytesIsFoundOut(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	liar, victim := members[0], members[1]
	// A range is not checked against the digest, so the liar keeps a wrong piece and vouches for it.
	plant := func(data []byte) {
		_, err := liar.read(t, objectOf(data, &server{data: spoiled(data, 7)}), 0, pieceSize)
		check(t, err)
	}
	data := randomBytes(6, size)
	plant(data)
	object := objectOf(data, &server{data: data})
	got, err := victim.read(t, object, 0, size)
	if err == nil || len(got) == size {
		t.Fatalf("read %d bytes of which one is wrong: %v", len(got), err)
	}
	if _, err := victim.read(t, object, int64(len(got)), size); !errors.Is(err, origin.ErrStartOver) {
		t.Errorf("a client that resumes gets %v", err)
	}
	victim.mustRead(t, object, data)

	other := randomBytes(7, size)
	plant(other)
	victim.mustRead(t, objectOf(other, &server{data: other}), other)
}

func TestDamageOnADiskReachesNoClient(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	data := randomBytes(8, size)
	object := origin.Object{Name: "no digest", Blob: content.BlobByVersion("http://origin/f", "1", size), Origin: &server{data: data}}
	members[0].mustRead(t, object, data)
	members[0].damage(t)
	members[1].mustRead(t, object, data)
	members[0].mustRead(t, object, data)
	members[1].damage(t)
	members[1].mustRead(t, object, data)
}

func TestAFullStoreCostsNoClientItsBytes(t *testing.T) {
	m := startFleet(t, size*3/2, "one")[0]
	for seed, n := range []int{size, size, 2 * size} {
		data := randomBytes(byte(10+seed), n)
		m.mustRead(t, objectOf(data, &server{data: data}), data)
	}
	if status := m.Status(); status.Direct != 1 || status.Store.Evictions != 1 || status.Fetched.Origin != 4*size || status.Pulls[0].Direct == nil {
		t.Errorf("the status is %+v", status)
	}
}

func TestAMemberThatStopsInMidPullIsGoneAround(t *testing.T) {
	members := startFleet(t, roomy, "one", "one")
	data, asked := randomBytes(20, size), make(chan struct{}, 100)
	stuck := &server{data: data, before: func(ctx context.Context, _ origin.Range) error {
		asked <- struct{}{}
		<-ctx.Done()
		return ctx.Err()
	}}
	r, err := members[0].Open(t.Context(), objectOf(data, stuck), 0, size)
	check(t, err)
	defer r.Close()
	<-asked
	members[1].mustRead(t, objectOf(data, &server{data: data}), data)
	if status := members[1].Status(); status.Direct != 0 {
		t.Errorf("the import rule did not get around it: %+v", status.Pulls)
	}
}

func TestTheOriginsRefusalReachesTheClient(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	data, refusal := randomBytes(21, size), &origin.Error{Fault: origins.BadFile, Message: "the file has changed"}
	var gone atomic.Bool
	gone.Store(true)
	object := objectOf(data, &server{data: data, before: func(context.Context, origin.Range) error {
		if gone.Load() {
			return refusal
		}
		return nil
	}})
	if _, err := m.read(t, object, 0, size); !errors.Is(err, refusal) || m.Status().Pulls[0].State != pulls.Failed {
		t.Errorf("the error is %v, and the status %+v", err, m.Status())
	}
	gone.Store(false)
	m.mustRead(t, object, data)
}

func TestClosingEndsAReadThatWaits(t *testing.T) {
	m := startFleet(t, roomy, "one")[0]
	data := randomBytes(22, size)
	object := objectOf(data, &server{before: func(ctx context.Context, _ origin.Range) error {
		go m.Close()
		<-ctx.Done()
		return ctx.Err()
	}})
	if _, err := m.read(t, object, 0, size); !errors.Is(err, pulls.ErrClosed) {
		t.Errorf("the error is %v", err)
	}
}

func TestAPrefetchTakesAtMostHalfOfTheStore(t *testing.T) {
	m := startFleet(t, 5*size, "one")[0]
	var servers []*server
	var objects []origin.Object
	for seed := range byte(3) {
		s := &server{data: randomBytes(30+seed, size)}
		servers, objects = append(servers, s), append(objects, objectOf(s.data, s))
	}
	m.Prefetch(t.Context(), slices.Values(objects))
	m.mustRead(t, objects[1], servers[1].data)
	for i, want := range []int64{size, size, 0} {
		if got := servers[i].sent.Load(); got != want {
			t.Errorf("%d bytes of blob %d were fetched, want %d", got, i, want)
		}
	}
}
