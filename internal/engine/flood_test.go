package engine

import (
	"errors"
	"io"
	"net"
	"testing"

	"hither/internal/wire/metainfo"
)

func TestTheBacklogSuitsTheTorrent(t *testing.T) {
	for _, pieces := range []int{1, 2048, 300_000} {
		info, err := metainfo.NewInfo("f", 1, []metainfo.File{{Path: []string{"f"}, Size: int64(pieces)}}, make([]metainfo.Hash, pieces), false)
		if err != nil {
			t.Fatal(err)
		}
		// Beside the 20 bytes of each piece, the metadata has about 60.
		want := min(1<<20+(64+20)*pieces, 20<<20)
		if got := backlogFor(info); got < want || got > want+100 {
			t.Errorf("%d pieces allow %d bytes, want %d", pieces, got, want)
		}
	}
}

func TestAPeerThatDoesNotReadIsCutOffBeyondTheBacklog(t *testing.T) {
	ours, theirs := net.Pipe()
	w := newWriter(ours)
	for i, want := range []error{nil, nil, errNotReading} {
		w.submit(&outgoing{control: make([]byte, 60)}, 100)
		if got := w.explain(nil); !errors.Is(got, want) {
			t.Fatalf("message %d gave %v, want %v", i, got, want)
		}
	}
	if _, err := theirs.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the peer read %v", err)
	}
}

func TestTinyMessagesArePostedInBoundedBatches(t *testing.T) {
	r := reader{t: &Torrent{ctx: t.Context(), inbox: make(chan func(), inboxSize)}}
	const keepAlives = 3*maxBatch + 7
	if _, _, err := r.parse(make([]byte, 4*keepAlives)); err != nil || len(r.t.inbox) != 3 || len(r.batch) != 7 {
		t.Errorf("%d batches were posted and %d messages are left: %v", len(r.t.inbox), len(r.batch), err)
	}
}
